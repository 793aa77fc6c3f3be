"""A title as a name, a unit and a sign. It is split only where the split is certain."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, permutations
from typing import NamedTuple

from stanbat.io.columns.translations import in_english, is_foreign

_POWER = r"\^?[-\u2212\u2013⁻]"
_PER = re.compile(rf"(?i)(?<=h)[ .·*_]?(?:(k?g){_POWER}[1¹]|cm{_POWER}[2²])| ?/ ?cm\^?[2²]")
_MARKS = str.maketrans(
    {"\u2033": "''", "\u201d": "''", "ß": "ss", "μ": "u", "µ": "u", "{": "(", "}": ")"}
    | dict.fromkeys("\u2019\u2032\u00b4`", "'")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u3010\u3014", "(")
    | dict.fromkeys("\u3011\u3015", ")")
)
_MEGA = re.compile(r"(?<![A-Z])M(?=Ω|[Oo]hm|[Hh]z|Wh)|(?<=[(\[])M (?=Ω|[Oo]hm)")
_RESPELT = tuple(  # in this order, once a title is in lower case
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\bvs\.? ?(?:li|na|k|zn|ag|sce|she|ref)\b[^()\[\]]*", ""),  # an electrode
        (r"[\ufffd?](?=a)", "u"),  # a mangled µ
        (r"\bn/a\b", ""),  # which is not nA
        (r"%", " percent "),
        (r"\bn°", "no "),
        (r"°(?! ?[cfk])", " deg "),
        (r"\b(?:z|impedance)(\d?)s? ?(?:''|\")(?:\(b\))?", r"z\1imag "),
        (r"\b(?:z|impedance)(\d?)s? ?'(?:\(a\))?", r"z\1real "),
        (r"\b(?:hours in )?(?:d+[ .:])?h+:m+(?:in)?:s+(?:[.:,]\w+)?", "hhmmss"),
        (r"\b([munk]?a)(?:mp)?[ .·*-]?h(?:rs?|ours?)?\b", r"\1h"),
        (r"/ 1$", ""),
    )
)
_IDEOGRAPHS = "\u2e80"  # from which Chinese, Japanese and Korean begin
_CASE_CHANGE = re.compile(r"(?<=[a-z])(?=[A-ZΩ])")
_BRACKET = re.compile(r"[(\[]([^)\]]*)")
_WRITTEN = re.compile(r"(.*?)[(\[]([^(\[]*)[)\]]\W*|([^/]*)/(.*)")  # where a unit would stand
_MINUS = re.compile(
    r"^[(\[ #]*-(?!-|ve\b)|(?<!\+)[(\[/] ?-(?:°|(?i:z|deg|rad|[muk]?(?:ohms?|Ω|[av]))\b)"
)
_SYMBOL = re.compile(  # of any quantity
    r"(?:[pnumck]|mega|milli|micro|kilo)?(?:[avwjsfglmhcω]|[aw][hs]|hz|ohms?|(?:cm|ω)[23]|"
    r"(?:amp|ampere|volt|watt|coulomb|joule|siemen|week|month|year)s?)|rad|rpm|db|percent"
)
_PREFIXED = re.compile(r"[pnumk](?:[av]|[aw]h|hz|ohms?|ω)|[aw]h|ms|rpm")  # seldom anything else
_RUN_ON = re.compile(r"(?:([muk])|(?<=[a-z]))(Ah|Wh|Hz|Ohms?|[AV])$")
_SCALE = re.compile(r"(?i)10 ?[\^-]|\de[-+]?\d|[x\u00d7*] ?10|^ ?0?\.?0*10*[ /]")
_RATE = re.compile(r"\d ?°?C\b|\bC ?/ ?\d")
_REMARK = re.compile(
    r"(?:dis)?charg(?:ed?|ing)|d?ch[ag]?|dis|meas(?:ured)?|calc(?:ulated)?|fit(?:ted)?|raw|max|"
    r"avg|mean|average|total|net|cell|pack|aux|main|set|actual|new|old|norm.*|corr.*|smooth.*|"
    r"filter.*|real|imag.*|re|im|z|local|step|cycle|test|anode|cathode|rel.*|abs.*|[acd]c|cv|cccv|"
    r"fraction|ratio|share|pu"
)
_WORDS, _LETTERS = 4, 16  # in a unit, at most


class Title(NamedTuple):
    name: str  # squashed, and in English if it is known
    unit: str | None = None
    odd: str = ""  # what stands where a unit would, and is not one of the role's
    foreign: bool = False


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """One role's names, each with the number of its group, and its units."""

    names: dict[str, int]
    units: frozenset[str]
    openings: tuple[str, ...]  # with one of which every English title of the role begins


def with_slashes(text: str) -> str:
    """With mAh g⁻¹ as mAh/g and mAh cm⁻² as mAh/cm2, however the power is typed."""
    return _PER.sub(lambda match: f"/{match[1] or 'cm2'}", text)


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    apart = unicodedata.normalize("NFKD", text.translate(_MARKS)).translate(_MARKS)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart))


@lru_cache(maxsize=32768)
def _plain(title: str) -> str:
    return without_accents(with_slashes(title)).replace("`", "'").replace("_", " ").strip()


@lru_cache(maxsize=32768)
def words(title: str) -> tuple[str, ...]:
    """In lower case and without accents. The prefix M is spelt out, to tell it from m."""
    text = re.sub(r"^ω(?= ?[(\[/])", "omega", _MEGA.sub("mega", _plain(title))).lower()
    for pattern, plain in _RESPELT:
        text = pattern.sub(plain, text)
    if max(text, default="") > _IDEOGRAPHS:  # a change of script ends a word
        text = " ".join("".join(run) for _, run in groupby(text, _IDEOGRAPHS.__lt__))
    return tuple(re.findall(r"[^\W_]+", text))


@lru_cache(maxsize=32768)
def squashed(title: str) -> str:
    return "".join(words(title))


def is_negated(title: str) -> bool:
    """As "-Z''" and "Phase (-deg)" are. A "negative voltage" is an electrode's."""
    return bool(
        _MINUS.search(_plain(title))
        or re.match(r"minus|neg(?:ative)?(?:z|im|re(?:al|z|$)|phase)", squashed(title))
    )


def has_lost_its_case(title: str) -> bool:
    """Whether an M in its unit could be milli or mega. In lower case, mohm and mwh are usual."""
    return bool(re.search(r"M ?OHM|MWH|(?<=[A-Z])M(?:Ω|Ohm)|mhz|MHZ", _plain(title)))


@lru_cache(maxsize=1024)
def vocabulary(names: tuple[str, ...], units: tuple[str, ...]) -> Vocabulary:
    groups = reversed(list(enumerate(names)))
    ranks = {without_accents(name): at for at, group in groups for name in group.split()}
    return Vocabulary(ranks, frozenset(units), (*ranks, "minus"))


@lru_cache(maxsize=32768)
def _translations(name: tuple[str, ...]) -> tuple[str, ...]:
    english = in_english(name)
    return tuple("".join(order) for order in permutations(english)) if english else ()


def _known(name: tuple[str, ...], known: Vocabulary, unit: str | None = None) -> Title | None:
    if name[:1] == ("minus",):
        name = name[1:]
    if unit and name[-1:] in (("in",), ("en",)):
        name = name[:-1]
    if (whole := "".join(name)) in known.names:
        return Title(whole, unit)
    english = next((order for order in _translations(name) if order in known.names), None)
    return Title(english, unit, foreign=True) if english else None


@lru_cache(maxsize=32768)
def _endings(parts: tuple[str, ...]) -> list[tuple[int, str]]:
    return [(at, "".join(parts[at:])) for at in range(max(len(parts) - _WORDS, 0), len(parts))]


def _units_at_the_end(parts: tuple[str, ...], known: Vocabulary) -> dict[int, str]:
    """By the word with which each begins, the longest first."""
    return {at: unit for at, unit in _endings(parts) if unit in known.units}


@lru_cache(maxsize=32768)
def _written(title: str) -> tuple[str, str]:
    """What stands before the last bracket or the first slash, and what stands in or after it."""
    match = _WRITTEN.fullmatch(_plain(title))
    return (match[1] or match[3] or "", (match[2] or match[4] or "").strip()) if match else ("", "")


def _at_a_separator(title: str, known: Vocabulary) -> Title | None:
    parts = words(title)
    splits = [
        found
        for at, unit in _units_at_the_end(parts, known).items()
        if (found := _known(parts[:at], known, unit))
    ]
    if len(splits) > 1:  # "Zi (m ohm)" is not Zim
        return next((s for s in splits if s.unit == squashed(_written(title)[1])), splits[-1])
    whole = "".join(parts)
    return splits[0] if splits else _known(parts, known, whole if whole in known.units else None)


def _run_together(title: str, known: Vocabulary) -> list[Title]:
    """Each way in which the title is a whole name and then a whole unit."""
    parts, found = words(title), []
    for at in range(max(len(parts) - 2, 0), len(parts)):
        word, after = parts[at], "".join(parts[at + 1 :])
        for cut in range(max(len(word) - _LETTERS, 1), len(word)):
            if (unit := word[cut:] + after) in known.units:
                found.append(_known((*parts[:at], word[:cut]), known, unit))
    return [title for title in found if title]


def _is_remark(text: str, head: str, after_a_name: bool) -> bool:
    """Whether the words in a bracket, or after a slash, are plainly not meant as a unit."""
    parts = words(text)
    if _SCALE.search(_RATE.sub("", text)):
        return False
    if not parts or _RATE.search(text) or _REMARK.fullmatch(parts[0]) or in_english(parts):
        return True
    if any(map(_SYMBOL.fullmatch, parts)):
        return squashed(text) == "au" or bool(re.fullmatch(r"[A-Z]-?\d+", text))
    label = (
        text.isupper() or (text[0].isupper() and not after_a_name) or text.startswith(head or "\n")
    )
    return label or len(parts) > 1 or any(map(str.isdigit, text))


def _within(text: str) -> list[str]:
    """The parts of a bracket that could each be a unit, as in "25 °C, mAh" and "s since start"."""
    first, _, rest = _RATE.sub("", text).strip().partition(" ")
    alone = not any(_SYMBOL.fullmatch(word) or word.isdigit() for word in words(rest))
    return [squashed(part) for part in (text, *re.split("[,;]", text), *[first] * alone)]


def _of_unknown_name(title: str, known: Vocabulary) -> Title:
    """Its unit matters all the same, if the user chooses the column."""
    parts, (head, written) = words(title), _written(title)
    whole, ends = "".join(parts), _units_at_the_end(parts, known)
    within = known.units & {
        part for text in _BRACKET.findall(_plain(title)) for part in _within(text)
    }
    at, unit = next(iter(ends.items()), (0, ""))
    if len(within) == 1 and not unit.startswith(own := min(within)):  # as in "Q (mAh) at C/3"
        return Title(whole, own)
    if unit:
        before = words(written)[: at - len(parts)] if not _RATE.search(written) else ()
        if not (_SCALE.search(written) or any(map(_SYMBOL.fullmatch, before))):  # as mA/s is no s
            return Title("".join(parts[:at]) or whole, unit)
    of_head = _known(words(head), known) if written else None
    if written and (unit or not _is_remark(written, head.strip(), bool(of_head))):
        return Title(of_head.name if of_head else whole, odd=written)
    for at in range(1, len(parts)):  # as in current_mA_avg, current_mA_cm2 and current_Wh
        if _PREFIXED.fullmatch(parts[at]) and (parts[at] in known.units or at == len(parts) - 1):
            if parts[at] in known.units and not any(map(_SYMBOL.fullmatch, parts[at + 1 :])):
                return Title(whole, parts[at])
            of_head = _known(parts[:at], known)
            return Title(of_head.name if of_head else whole, odd=" ".join(parts[at:]))
    if len(ways := _run_together(title, known)) > 1:  # zimohm is Zim in ohm, or Zi in milliohm
        return Title(ways[0].name, odd=" or ".join(way.unit or "" for way in ways))
    return _with_unit_run_on(_plain(title), known) or Title(whole)


def _with_unit_run_on(text: str, known: Vocabulary) -> Title | None:
    """As in shuntA and packCurrentmA. The m of cumAh could be the name's or the unit's."""
    run = _RUN_ON.search(text)
    if not run or (unit := run[2].lower()) not in known.units:
        return None
    if not run[1]:
        return Title(squashed(text), unit)
    last = _run_together(_CASE_CHANGE.sub(" ", text[: run.start(2)]).split()[-1] + run[2], known)
    return Title(squashed(text), last[0].unit) if len(last) == 1 else Title("", odd=run[0])


@lru_cache(maxsize=32768)
def _could_be_foreign(title: str) -> bool:
    spaced = _CASE_CHANGE.sub(" ", _plain(title))
    return any(map(is_foreign, {*words(title), *words(spaced)}))


@lru_cache(maxsize=2**17)
def named(title: str, known: Vocabulary) -> Title | None:
    """If the title is one of the names, alone or with one of the units."""
    if not squashed(title).startswith(known.openings) and not _could_be_foreign(title):
        return None
    if found := _at_a_separator(title, known):
        return found
    spaced = _CASE_CHANGE.sub(" ", _plain(title))
    if spaced != _plain(title) and (found := _at_a_separator(spaced, known)):
        return found
    ways = [] if "(" in spaced or "[" in spaced else _run_together(title, known)
    return ways[0] if len(ways) == 1 else None


@lru_cache(maxsize=2**16)
def split(title: str, known: Vocabulary) -> Title:
    return named(title, known) or _of_unknown_name(title, known)
