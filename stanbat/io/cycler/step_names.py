"""What cyclers and people call a charge, a discharge and a rest."""

from __future__ import annotations

import re
from functools import lru_cache

from stanbat.io.columns.recognition import words

UNKNOWN = 2
_MODE = r"(?:c[cpvr]|rate)"  # constant current, power, voltage or resistance
_REST = re.compile(
    r"\b(?:rest(?:ing)?|pau(?:se)?|idle|wait|ocv|relax\w*|stop|end|not? charg\w*|ruhe\w*|repos|"
    r"reposo|pausa|descanso)\b|^[ors]$|搁置|擱置|静置|靜置|静止|休止|休息|휴지|휴식"
)
_DISCHARGE = re.compile(
    rf"\w*disch\w*|\b{_MODE}*d(?:is?|[eé]|s)? ?ch(?:a?r?g\w*|a|r|{_MODE}*)\b|\b(?:dis|dsg|disc)\b|"
    rf"\w*entlad\w*|\bdescarg\w*|放[电電]|방전|^(?:{_MODE} ?)*d(?: ?{_MODE})*$|^c[cpv]+d$"
)
_CHARGE = re.compile(
    rf"\b(?:{_MODE}|p?re)*ch(?:a?r?g\w*|a|r|)\b|\b(?:auf)?lad(?:en?|ung)\b|\b(?:re)?carg(?:a|ando)\b|"
    rf"充[电電]|충전|^(?:{_MODE} ?)*c(?: ?{_MODE})*$|^c[cpv]+c$"
)
_BOTH = re.compile("充放|충방")


@lru_cache(maxsize=4096)
def way_of(name: str) -> int:
    """+1 for a charge, -1 for a discharge, 0 for a rest, and otherwise `UNKNOWN`.

    Only whole words count, since most names of a discharge hold the name of a charge.
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|\d+(?:\.\d+)?C\b|\bC/\d+|(?<=[a-z]{3})\d+", " ", name)
    text = " ".join(words(spaced))
    if _REST.search(text):
        return 0
    others, discharges = _DISCHARGE.subn(" ", text)
    charges = _CHARGE.search(others)
    if bool(discharges) == bool(charges) or _BOTH.search(text):
        return UNKNOWN
    return -1 if discharges else 1
