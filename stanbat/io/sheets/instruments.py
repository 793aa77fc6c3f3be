"""What each instrument calls its columns. A new one is one more entry in `FORMATS`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from stanbat.io.columns.recognition import Role, squashed, words
from stanbat.io.columns.translations import in_english
from stanbat.io.sheets import instrument_layouts


@dataclass(frozen=True)
class Format:
    """Names are written as in `Role`: in lower case, without spaces or marks."""

    name: str
    # Any one of these groups marks the format, if each of its patterns begins some title.
    titles: tuple[str, ...] = ()
    # By role, its own names, the best first. The usual ones are tried after them.
    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # by role, where a title gives none
    # For a text file that is more than one plain table: how it opens, and how to make it plain.
    opening: bytes | None = None
    tables: Callable[[bytes], list[bytes]] | None = None
    started: str | None = None  # the words before the test's date, in the lines above the table
    signed: bool = True  # False if it may give a discharge a positive current
    as_logged: bool = True  # False if its tables are tidy already

    def role(self, name: str, role: Role) -> Role:
        if not self.name:
            return role
        return replace(role, names=(*self.names.get(name, "").split(), *role.names), first=True)


PLAIN = Format("", signed=False)
FORMATS = (
    Format(
        "the Battery Data Format",
        (
            "testtimesecond voltagevolt currentampere",
            "testtime voltagev currenta cyclecount",
            "testtime voltagev currenta unixtime",
            "testtime voltagev currenta dischargingcapacity",
            "frequencyh realimpedanceohm imaginaryimpedanceohm",
        ),
        {"time": "testtime", "cycle": "cyclecount", "discharged": "dischargingcapacity"},
    ),
    Format(
        "Battery Archive",
        ("cycleindex mincurrent maxvoltage", "cycleindex testtime environmenttemperature"),
    ),
    Format(
        "Arbin",
        ("datapoint testtime cycleindex", "testtime steptime stepindex cycleindex dischargecap"),
        {"time": "testtime"},
        {"time": "s", "current": "a", "voltage": "v"},
    ),
    Format(
        "Maccor",
        (r"rec\b cyc step test",),
        {
            "time": "testtime test",
            "cycle": "cyc cyclec cycle cyclep",
            "current": "amps mamps current",
            "voltage": "volts mvolts voltage",
            "counter": "ah mah cap capacity",
            "state": "state md mode",
            "clock": "dpttime",
        },
        {"time": "min", "current": "a", "voltage": "v"},
        signed=False,
    ),
    Format(
        "Neware",
        (
            "datapoint steptype",
            "datapoint totaltime",
            "recordid",
            "record status relativetime absolutetime",
            "cycleindex chgcap dchgcap",
            "totalofcycle capacityofdischarge",
        ),
        {
            "time": "totaltime cumulativetime",
            "clock": "date realtime",
            "cycle": "cycleindex totalofcycle",
            "capacity": "capacityofdischarge",
        },
        opening=instrument_layouts.NEWARE_OPENING,
        tables=instrument_layouts.neware,
        signed=False,
    ),
    Format(
        "BioLogic",
        ("times ns", "times ewev", "times ecellv", "freqhz rezohm imzohm phasez"),
        {
            "time": "time",
            "voltage": "ecell ewe",
            "current": "i",
            "cycle": "cyclenumber",
            "counter": "qqo qchargedischarge",
            "step": "ns",
            "state": "none",
        },
        opening=rb"(?:EC|BT)-Lab ASCII FILE",
        started="Acquisition started on",
    ),
    Format(
        "Basytec",
        ("time dataset line command", "time line command uv ia"),
        {
            "time": "time",
            "voltage": "u",
            "cycle": "cyccount",
            "discharged": "ahcycdischarge ahdischarge ahdis",
            "counter": "ah ahstep",
            "step": "line",
            "state": "command",
        },
        {"time": "h"},
        opening=rb"~Resultfile from Basytec",
        started="Start of Test",
    ),
    Format(
        "Novonix",
        ("dateandtime cyclenumber runtime potential",),
        {"time": "runtime", "step": "stepnumber steptype"},
        opening=rb'"?\[Summary\]',
        tables=instrument_layouts.novonix,
    ),
    Format(
        "Gamry",
        ("pt freq zreal zimag", r"pt t\b vf im"),
        {"voltage": "vf", "current": "im"},
        opening=rb"EXPLAIN\b",
        tables=instrument_layouts.gamry,
        started="Started",
        signed=False,
    ),
    Format(
        "ZPlot",
        ("freqhz ampl bias zreal zimag",),
        opening=rb'"?(?:ZPLOT|ZPlot|ZView|Z60W)',
        tables=instrument_layouts.zplot,
    ),
    Format(
        "VersaStudio",
        names={"voltage": "e", "state": "none"},
        opening=rb"<Application>\s",
        tables=instrument_layouts.versastudio,
    ),
    Format(
        "Digatron",
        ("timestamp step status progtime", "actfreq zreal1 zimg1"),
        {
            "time": "progtime",
            "counter": "ahaccu",
            "frequency": "actfreq",
            "z_real": "zreal1",
            "z_imag": "zimg1",
        },
        {"z_real": "mohm", "z_imag": "mohm", "modulus": "mohm", "frequency": "hz"},
    ),
)
NEWARE_BINARY = Format("Neware", names={"cycle": "cycle", "step": "step"}, units={"time": "s"})
NASA = Format("NASA's layout", as_logged=False)


def by_opening(data: bytes) -> Format | None:
    return next((f for f in FORMATS if f.opening and re.match(f.opening, data[:8192])), None)


def by_titles(titles: Sequence[str]) -> Format:
    names = "".join(f" {squashed(title)} {''.join(in_english(words(title)))}" for title in titles)
    for known in FORMATS:
        for group in known.titles:
            if all(re.search(f" {start}", names) for start in group.split()):
                return known
    return PLAIN
