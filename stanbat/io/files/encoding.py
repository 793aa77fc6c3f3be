"""A text file's bytes as UTF-8, from whatever it was saved in."""

from __future__ import annotations

import codecs
import re
import unicodedata

from stanbat.core.errors import WARNING, DataError
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.columns.roles import ROLES
from stanbat.io.columns.titles import named

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253"]
_MOST_TITLES = 100
_CHUNK, _HEAD = 2**24, 2**20


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zeros in it."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[0:4096:2], head[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if len(high) > 3 and high.count(0) > 0.7 * len(high) and low.count(0) < 0.02 * len(low):
            return name
    return None


def require_text(head: bytes, name: str) -> None:
    """An instrument may leave a few zeros in a comment, and a crash may leave many at the end."""
    zeros = head[:4096].rstrip(b"\0").count(0) > 64 * (b"\n" in head[:200])
    markup = re.match(rb'(?i)\s*(<!doctype|<html|<\?xml|\{\s*")', head)
    if (zeros or markup or head.startswith((b"\0", b"%PDF", b"\x89"))) and not wide_encoding(head):
        raise not_a_table(name)


def not_a_table(name: str) -> Unrecognised:
    return Unrecognised(
        f"{name} is not a text file with a table, a workbook or any other kind that stanbat "
        "reads. Export it as CSV or Excel."
    )


def _is_utf8(data: bytes) -> bool:
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(data)
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(view[start : start + _CHUNK], start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _understood(title: str) -> int:
    """2 for a known name with its unit, and 1 for a name alone."""
    if re.search("℃|°C", title):
        return 1
    if any(unicodedata.category(mark)[0] in "SC" for mark in title if mark > "~" and mark != "°"):
        return 0  # a stray symbol, which a title's words would pass over
    found = next(filter(None, (named(title, role.vocabulary) for role in ROLES.values())), None)
    return 1 + bool(found.unit) if found else 0


def _by_titles(lines: list[bytes]) -> list[str]:
    """The code pages in which most titles are recognised, if any is."""
    scores = {}
    for page in ("cp1252", "cp850", "mac_roman", *_OTHER_SCRIPTS):
        fields = re.split(r"[\t,;|]|  ", b"\t".join(lines)[:20_000].decode(page, "replace"))
        titles = [t for t in dict.fromkeys(fields) if len(t) < 60 and not t.isascii()]
        scores[page] = sum(_understood(t) for t in titles[:_MOST_TITLES])
    return [page for page, score in scores.items() if score == max(scores.values()) > 0]


def _code_page(data: bytes) -> tuple[str, bool]:
    """And whether there is evidence for it.

    Western text has a lone accent here and there; other scripts have whole words of them.
    """
    lines = [line for line in data[:_HEAD].splitlines() if not line.isascii()]
    words = dict.fromkeys(re.findall(rb"[^\t,;]*[\x80-\xff][^\t,;]*", b"\t".join(lines)[:50_000]))
    sample = b" ".join(words)
    if re.search("[^\x00-\x7f\ufffd]", text := sample.decode(errors="replace")):
        sound = sum(not c.isascii() for c in text) - text.count("\ufffd")
        if sound >= 3 * text.count("\ufffd"):
            return "utf-8", True
    runs = [len(run) for run in re.findall(rb"[\x80-\xfe]+", sample)]
    paired = re.search(rb"(?:[\x81-\x9f][@-\xfc]){3}", sample)  # Japanese, whose pairs may end low
    western = 2 * sum(run for run in runs if run > 1) <= sum(runs) and not paired
    if western and sample.translate(None, "°µ²³".encode("cp1252")).isascii():
        return "cp1252", True  # as many instruments' exports are
    pages = _by_titles(lines)
    if len(pages) == 1:
        return pages[0], True
    if western and (not pages or "cp1252" in pages):
        return "cp1252", True
    from charset_normalizer import from_bytes

    pages = pages or [*_OTHER_SCRIPTS, "cp1252"]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[-1], False


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """For a byte that was pasted in from another file."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("stanbat.western", _as_western)


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """With line feeds for line ends, and a note on anything that was assumed."""
    note = ""
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise DataError(f"{name} is not in {encoding}. Give another encoding.") from None
    elif wide := wide_encoding(data):
        data = data.decode(wide, errors="replace").encode()
    elif not (data.isascii() or _is_utf8(data)):
        page, sure = _code_page(data)
        data = data.removeprefix(codecs.BOM_UTF8).decode(page, "stanbat.western").encode()
        taken = (
            "its stray bytes were taken as cp1252" if page == "utf-8" else f"was taken as {page}"
        )
        note = (
            f"{WARNING * (not sure)}The text is not UTF-8, and {taken}"
            f"{', by a guess' * (not sure)}. If names look wrong, give encoding= (--encoding)."
        )
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if re.search(rb"\r[^\n]", data[:_HEAD]):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data, note
