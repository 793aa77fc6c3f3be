"""The names and units under which people and instruments write each quantity."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from stanbat.io.columns.recognition import Role, matching

SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3}
SECONDS |= dict.fromkeys(("millisecond", "milliseconds"), 1e-3)
SECONDS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
SECONDS |= dict.fromkeys(("d", "day", "days"), 86400.0)
SECONDS |= dict.fromkeys(("hhmmss", "hminsms", "hmins"), 1.0)
AMP_HOURS = {"ah": 1.0, "mah": 1e-3, "uah": 1e-6}
_AMPS = dict.fromkeys(("a", "amp", "amps", "ampere"), 1.0) | {"ma": 1e-3, "mamps": 1e-3, "ua": 1e-6}
_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "mvolts": 1e-3}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mohms": 1e-3, "mω": 1e-3}
_OHMS |= {"milliohm": 1e-3, "uohm": 1e-6, "uω": 1e-6, "kohm": 1e3, "kω": 1e3}
_DISCHARGED = (
    "dischargecapacity capacitydischarge dischargingcapacity dischargecap dchgcap "
    "dchgcapacity qdischarge qdis qd"
)
_ALSO_DISCHARGED = (
    "cycledischargingcapacity stepdischargingcapacity scheduledischargingcapacity "
    "dischargedcapacity capdchg dischcap discap dcap qdchg dischargeq ahout "
    "qdch qdisch discharge discharged entladekapazität 放电容量"
)

ROLES = {
    "cell": Role(
        (
            "cell cellid cellname cellno cellnumber",
            "battery batteryid batteryname batteryno batterynumber",
            "sample sampleid serial serialnumber barcode unit unitid",
            "id name channel channelid",
        ),
        required=False,
    ),
    "cycle": Role(
        (
            "cycle",
            "cycles cycleindex cyclenumber cycleno cyclenum cyclenr cyclecount cycleid cycleidx",
            "cyc n efc equivalentfullcycles",
            "numberofcycles noofcycles cycno totalcycle zyklus zyklen 循环号 循环序号",
        )
    ),
    "capacity": Role(
        (
            _DISCHARGED,
            "capacity",
            "cap q",
            _ALSO_DISCHARGED,
            "measuredcapacity remainingcapacity kapazität kapazitaet capacité 容量",
            "specificdischargecapacity dischargespecificcapacity dchgspeccap specificcapacity",
            "soh stateofhealth capacityretention retention relativecapacity normalizedcapacity "
            "normalisedcapacity",
        ),
        AMP_HOURS | {"percent": 0.01, "mahg": 1.0, "ahkg": 1.0, "mahcm2": 1.0},
    ),
    "time": Role(
        (
            "time",
            "testtime elapsedtime totaltime elapsed t",
            "cycletime",
            "steptime",
            "runtime cumulativetime relativetime progtime zeit",
            "datetime timestamp unixtime",
        ),
        SECONDS,
    ),
    "voltage": Role(
        (
            "voltage",
            "voltagemeasured cellvoltage terminalvoltage volts ecell ewe potential",
            "v u",
            "volt vol measuredvoltage spannung 电压",
        ),
        _VOLTS,
    ),
    "current": Role(
        ("current", "currentmeasured cellcurrent amps", "i", "cur measuredcurrent strom 电流"),
        _AMPS,
    ),
    "charge": Role(("charge netcharge",), AMP_HOURS, required=False),
    "frequency": Role(("frequency freq", "f"), {"hz": 1.0, "hertz": 1.0, "khz": 1e3}),
    "z_real": Role(
        ("zreal zre rez realz", "real re", "realimpedance impedancereal realpart zr"), _OHMS
    ),
    "z_imag": Role(
        (
            "zimag zim imz imagz",
            "imag im",
            "imaginaryimpedance impedanceimaginary imaginarypart imaginary zimaginary zimg zi",
            "minuszimag minusimz negzimag negimz",
        ),
        _OHMS,
    ),
    "modulus": Role(("zmod zmag zabs modz absz absoluteimpedance modulus magnitude", "z"), _OHMS),
    "phase": Role(
        ("phase phasez zphz zphase phaseangle",),
        {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232},
    ),
    # The rest serve to reduce a cycler's record to cycles.
    "discharged": Role((_DISCHARGED, _ALSO_DISCHARGED), AMP_HOURS),
    "counter": Role(("capacity cap", "netcapacity netcharge ah mah q"), AMP_HOURS),
    "step": Role(("stepcount", "stepindex stepid step", "stepnumber stepno")),
    "state": Role(("steptype stepname", "state status", "mode md type")),
    "clock": Role(
        ("datetime timestamp unixtime absolutetime realtime dateandtime datetimeisostring", "date"),
        {"s": 1.0, "second": 1.0},
    ),
}
SURE_CELL = replace(ROLES["cell"], names=ROLES["cell"].names[:2])  # the others may number rows
_MEASURED = ("cycle", "capacity", "time", "voltage", "current", "frequency", "z_real", "z_imag")
UNIT_NAMES = {
    **{unit.lower(): unit for unit in ("Ah", "mAh", "A", "mA", "V", "mV", "Hz", "kHz")},
    **{"uah": "µAh", "ua": "µA", "mahg": "mAh/g", "ahkg": "Ah/kg", "mahcm2": "mAh/cm²"},
    **{"mamps": "mA", "amps": "A", "ampere": "A", "volt": "V", "volts": "V", "second": "s"},
    **{"ω": "ohm", "mω": "milliohm", "mohm": "milliohm", "sec": "s", "hertz": "Hz"},
}


def optional(*names: str) -> dict[str, Role]:
    """Roles that may be absent, and that are not worth a question if two columns would do."""
    return {name: replace(ROLES[name], required=False, first=True) for name in names}


@lru_cache(maxsize=8192)
def is_measured(title: str) -> bool:
    """Whether it names a quantity that some reader looks for."""
    return any(matching([title], ROLES[name]) for name in _MEASURED)
