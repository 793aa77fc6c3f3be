"""The names and units under which people and instruments write each quantity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from stanbat.io.columns.recognition import ENERGY, Role
from stanbat.io.columns.titles import named

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "k": 1e3, "mega": 1e6}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "kilo": 1e3, "meg": 1e6, "g": 1e9}
_PREFIXES |= {"毫": 1e-3, "微": 1e-6, "千": 1e3}


def _units(spellings: str, prefixes: str = "", size: float = 1.0) -> dict[str, float]:
    """Each spelling, alone and after each prefix, as `squashed` gives them: MΩ is "megaω"."""
    every = ("", *prefixes.split())
    return {p + unit: _PREFIXES[p] * size for unit in spellings.split() for p in every}


SECONDS = _units("s sec secs second seconds", "m u milli micro") | _units("秒", "毫")
SECONDS |= _units("sek sekunden secondes seg segundos 초 hhmmss hminsms hmins")
SECONDS |= _units("min mins minute minutes minuten minutos 分 分钟 分鐘 분", size=60.0)
SECONDS |= _units("h hr hrs hour hours decimalhours std stunden heures horas", size=3600.0)
SECONDS |= _units("小时 小時 時間 시간", size=3600.0)
SECONDS |= _units("d day days tage jours dias 天 日 일", size=86400.0)
AMP_HOURS = _units("ah", "m u n k") | _units("安时 安時", "毫")
AMP_HOURS |= _units("amphours amperehour amperehours", "milli")
AMP_HOURS |= _units("coulomb coulombs", size=1 / 3600)
_AMPS = _units("a", "m u n p k") | _units("amp amps ampere amperes", "m u milli micro")
_AMPS |= _units("安 安培", "毫 微")
_VOLTS = _units("v", "m u k") | _units("volt volts", "m milli") | _units("伏 伏特", "毫")
_OHMS = _units("ohm ohms", "m u k mega meg g milli micro kilo") | _units("ω", "m u k mega g")
_OHMS |= _units("欧 欧姆 歐姆", "毫 千")
PER_AREA = _units("ohmcm2 ohmscm2 ωcm2", "m k mega")  # an impedance that stays in ohm·cm²
_HERTZ = _units("hz", "m u k mega g") | _units("hertz", "milli kilo mega") | _units("赫兹 赫茲")
_HERTZ |= _units("rads radsec rads1 radpers", size=1 / math.tau)
ANGULAR = "omega angularfrequency angularfreq kreisfrequenz pulsation"
_DISCHARGED = (
    "dischargecapacity capacitydischarge dischargingcapacity dischargecap dchgcap "
    "dchgcapacity qdischarge qdis qd"
)
_ALSO_DISCHARGED = (
    "cycledischargingcapacity stepdischargingcapacity scheduledischargingcapacity "
    "dischargedcapacity capdchg dischcap discap dcap qdchg dischargeq ahout "
    "qdch qdisch discharge discharged"
)

ROLES = {
    "cell": Role(
        (
            "cell cellid cellname cellno cellnumber",
            "battery batteryid batteryname batteryno batterynumber",
            "sample sampleid samplename serial serialnumber barcode unit unitid",
            "id name channel channelid",
        ),
        required=False,
    ),
    "cycle": Role(
        (
            "cycle",
            "cycles cycleindex cyclenumber cycleno cyclenum cyclenr cyclecount cycleid cycleidx",
            "cyc n efc equivalentfullcycles",
            "numberofcycles noofcycles cycno totalcycle totalcyclecount",
        )
    ),
    "capacity": Role(
        (
            _DISCHARGED,
            "capacity",
            "cap q",
            _ALSO_DISCHARGED,
            "measuredcapacity remainingcapacity batterycapacity",
            "specificdischargecapacity dischargespecificcapacity dchgspeccap specificcapacity",
            "soh stateofhealth capacityretention retention relativecapacity normalizedcapacity "
            "normalisedcapacity",
        ),
        AMP_HOURS
        | {"percent": 0.01, "mahg": 1.0, "ahkg": 1.0, "mahcm2": 1.0}
        | dict.fromkeys(ENERGY, 1.0),
    ),
    "time": Role(
        (
            "time",
            "testtime elapsedtime totaltime elapsed t",
            "cycletime",
            "steptime",
            "runtime cumulativetime relativetime progtime",
            "datetime timestamp unixtime",
            "seconds secs minutes hours millis milliseconds",
        ),
        SECONDS,
    ),
    "voltage": Role(
        (
            "voltage",
            "voltagemeasured cellvoltage terminalvoltage volts ecell ewe potential",
            "v u",
            "volt vol measuredvoltage batteryvoltage",
            "packvoltage vbat vbatt vcell ubat ubatt ucell mv",
        ),
        _VOLTS,
    ),
    "current": Role(
        (
            "current",
            "currentmeasured cellcurrent amps",
            "i",
            "cur measuredcurrent batterycurrent",
            "packcurrent ibat ibatt icell ma",
        ),
        _AMPS,
    ),
    "charge": Role(("charge netcharge",), AMP_HOURS, required=False),
    "frequency": Role(
        ("frequency freq", "f", "appliedfrequency testfrequency frq", ANGULAR), _HERTZ
    ),
    "z_real": Role(
        (
            "zreal zre rez realz",
            "real re",
            "realimpedance impedancereal realpart zr zprime impedancere realpartofimpedance",
            "negzreal negrez",
            "impedancer",
        ),
        _OHMS | PER_AREA,
    ),
    "z_imag": Role(
        (
            "zimag zim imz imagz",
            "imag im",
            "imaginaryimpedance impedanceimaginary imaginarypart imaginary zimaginary zimg zi "
            "imaginaryz imgz zdoubleprime impedanceim impedanceimag imaginarypartofimpedance",
            "minuszimag minusimz negzimag negimz negzim negimag negativezimag negativeimz",
            "impedancei",
        ),
        _OHMS | PER_AREA,
    ),
    "modulus": Role(
        (
            "zmod zmag zabs modz absz absoluteimpedance modulus magnitude",
            "z",
            "impedance impedancemodulus impedancemagnitude zmodulus zmagnitude magz mod module",
        ),
        _OHMS | PER_AREA,
    ),
    "phase": Role(
        (
            "phase phasez zphz zphase phaseangle",
            "impedancephase phaseshift negphase phz phi zphi argz theta thetaz angle φ θ",
        ),
        _units("deg degree degrees degres grad grados 度 도")
        | _units("rad radian radians", "m", 180 / math.pi),
    ),
    # The rest serve to reduce a cycler's record to cycles.
    "discharged": Role((_DISCHARGED, _ALSO_DISCHARGED), AMP_HOURS),
    "charged": Role(
        ("chargecapacity capacitycharge chargingcapacity chargecap chgcap chgcapacity qcharge",),
        AMP_HOURS,
    ),
    "counter": Role(("capacity cap", "netcapacity netcharge ah mah q"), AMP_HOURS),
    "step": Role(("stepcount", "stepindex stepid step", "stepnumber stepno")),
    "state": Role(("steptype stepname", "state status", "mode md type", "stepstate stepmode")),
    "clock": Role(
        ("datetime timestamp unixtime absolutetime realtime dateandtime datetimeisostring", "date"),
        {"s": 1.0, "second": 1.0},
    ),
}
SURE_CELL = replace(ROLES["cell"], names=ROLES["cell"].names[:2])  # the others may number rows
_MEASURED = ("cycle", "capacity", "time", "voltage", "current", "frequency", "z_real", "z_imag")
_SYMBOLS = {"ah": "Ah", "wh": "Wh", "a": "A", "amps": "A", "v": "V", "hz": "Hz", "ω": "Ω"}
_SYMBOLS |= {"ohmcm2": "Ω·cm²", "ωcm2": "Ω·cm²"}
UNIT_NAMES = {
    **{unit: unit for role in ROLES.values() for unit in role.units},
    **{
        prefix + unit: {"u": "µ", "mega": "M"}.get(prefix, prefix) + symbol
        for unit, symbol in _SYMBOLS.items()
        for prefix in ("", "m", "u", "n", "p", "k", "mega")
    },
    **{"mahg": "mAh/g", "ahkg": "Ah/kg", "mahcm2": "mAh/cm²", "rads": "rad/s"},
    **{"ampere": "A", "volt": "V", "volts": "V", "second": "s", "sec": "s", "hertz": "Hz"},
    **{"ω": "ohm", "mω": "milliohm", "mohm": "milliohm"},
}


def optional(*names: str) -> dict[str, Role]:
    """Roles that may be absent, and that are not worth a question if two columns would do."""
    return {name: replace(ROLES[name], required=False, first=True) for name in names}


@lru_cache(maxsize=32768)
def is_measured(title: str) -> bool:
    """Whether it names a quantity that some reader looks for."""
    return any(named(title, ROLES[name].vocabulary) for name in _MEASURED)
