"""Text exports that are more than one plain table, made plain. Every line keeps its number."""

from __future__ import annotations

import csv
import io
import re

from stanbat.core.errors import DataError
from stanbat.io.columns.recognition import Unrecognised, squashed

NEWARE_OPENING = (  # with any lines of titles above it
    r'(?i)((?:.*\n){0,30}?)[" ]*(?:Cycle ?(?:Index|ID)|循环(?:序)?号).*\r?\n'
    r'[" ]*[,;\t][,;\t" ]*(?:Step|工步)'
).encode()
_NEWARE_SAMPLES = r"(?i) ?(?:Data ?Point|Record|数据序号|记录)".encode()
_NEWARE_STATES = ("steptype", "stepname", "status", "stepstate", "工步类型", "工步名称", "状态")
_GAMRY_CYCLING = rb"(?m)^TAG[\t,;](?:PWR800_|(?:REPEATING_?)?CHRONOP|GALVANOSTATIC)"
_GAMRY_STEPS = {b"0": b"Charge", b"1": b"Discharge"}


def _only(data: bytes, start: int, end: int) -> bytes:
    return b"\n" * data.count(b"\n", 0, start) + data[start:end]


def novonix(data: bytes) -> list[bytes]:
    """A test that is started again adds its summary and a new block of data to the same file."""
    starts = [data.find(b"\n", match.end()) + 1 for match in re.finditer(rb"\[Data\]", data)]
    ends = [data.find(b"[Summary]", start) for start in starts]
    return [
        _only(data, start, len(data) if end < 0 else data.rfind(b"\n", 0, end) + 1)
        for start, end in zip(starts, ends, strict=True)
        if start
    ] or [data]


def _gamry_tables(data: bytes, name: bytes) -> list[re.Match[bytes]]:
    return list(re.finditer(rb"(?m)^%b\d*([\t,;])TABLE.*\n((?:[\t,;].*\n?|\r?\n)*)" % name, data))


def _gamry_entry(data: bytes, name: bytes) -> bytes:
    found = re.search(rb"(?m)^%b([\t,;])\w+\1(.*?)(?:\1|\r?$)" % name, data)
    return found[2] if found else b""


def _gamry_rows(table: re.Match[bytes], needed: list[bytes]) -> tuple[list[list[bytes]], list[int]]:
    """Its lines as fields, and where the `needed` columns are."""
    rows = [line.split(table[1]) for line in table[2].splitlines()] or [[]]
    if missing := [title.decode() for title in needed if title not in rows[0]]:
        raise Unrecognised(f"It is a Gamry table with no column {missing[0]!r}. Export it again.")
    return rows, [rows[0].index(title) for title in needed]


def _has_decimal_commas(table: re.Match[bytes]) -> bool:
    return table[1] != b"," and b"," in table[2]


def _gamry_number(text: bytes, commas: bool, times: float = 1, plus: float = 0) -> bytes:
    """What is not a number is left for the reader to refuse."""
    try:
        number = b"%.12g" % (float(text.replace(b",", b".")) * times + plus)
    except ValueError:
        return text
    return number.replace(b".", b",") if commas else number


def _rewritten(data: bytes, table: re.Match[bytes], rows: list[list[bytes]]) -> bytes:
    return (
        b"\n" * data.count(b"\n", 0, table.start(2)) + b"\n".join(map(table[1].join, rows)) + b"\n"
    )


def _gamry_capacities(data: bytes, table: re.Match[bytes]) -> bytes:
    """A row is half a cycle. Its type is a number, and its charge is in coulombs."""
    rows, (kind, charge) = _gamry_rows(table, [b"Type", b"Charge"])
    steps = [row for row in rows[2:] if len(row) > max(kind, charge)]
    commas = _has_decimal_commas(table)
    for row in steps:
        if row[kind] not in _GAMRY_STEPS:
            raise DataError(
                f"A Gamry step has the Type {row[kind].decode(errors='replace')!r}, which is not "
                "0 (charge) or 1 (discharge). Export the discharge capacities as CSV."
            )
        row[kind] = _GAMRY_STEPS[row[kind]]
        row[charge] = _gamry_number(row[charge], commas, times=1 / 3600)
    if not any(row[kind] == b"Discharge" for row in steps):
        raise Unrecognised("It is a Gamry capacity curve with no discharge, and so no capacity.")
    if rows[1][charge : charge + 1] != [b"C"]:
        raise DataError("A Gamry capacity curve has its Charge in C, and this does not.")
    rows[0][charge], rows[1][charge] = b"Capacity", b"Ah"
    return _rewritten(data, table, rows)


def _gamry_record(data: bytes, table: re.Match[bytes]) -> bytes:
    """One step of a longer test says when in the test it began, and any other gives its date."""
    if offset := re.fullmatch(
        rb"\d+(?:[.,]\d*)?(?:E[+-]?\d+)?", _gamry_entry(data, b"STARTTIMEOFFSET")
    ):
        rows, (time,) = _gamry_rows(table, [b"T"])
        seconds, commas = float(offset[0].replace(b",", b".")), _has_decimal_commas(table)
        for row in (row for row in rows[2:] if len(row) > time):
            row[time] = _gamry_number(row[time], commas, plus=seconds)
        return _rewritten(data, table, rows)
    date = b" ".join(_gamry_entry(data, name) for name in (b"DATE", b"TIME")).strip()
    return (b"Started " + date) * bool(date) + _only(data, *table.span(2))


def gamry(data: bytes) -> list[bytes]:
    """A file has several tables, each of whose lines is indented."""
    if spectra := _gamry_tables(data, b"ZCURVE"):
        return [_only(data, *table.span(2)) for table in spectra]
    if capacities := _gamry_tables(data, b"CAPACITYCURVE"):
        return [_gamry_capacities(data, table) for table in capacities]
    if re.search(_GAMRY_CYCLING, data) and (records := _gamry_tables(data, b"CURVE")):
        return [_gamry_record(data, table) for table in records]
    raise Unrecognised(
        "It is a Gamry file with no spectrum (ZCURVE), capacity curve, charge or discharge. Give "
        "the file of such an experiment, or export its table as CSV."
    )


def versastudio(data: bytes) -> list[bytes]:
    """Each segment's titles follow "Definition=", and may end in a number that has no column."""
    segments = re.finditer(
        rb"(?ms)^Definition=(Segment[^\n]*?)(?:, *\d+)?\r?\n(.*?)(?=^<|\Z)", data
    )
    return [_only(data, *found.span(1)) + b"\n" + found[2] for found in segments] or [data]


def zplot(data: bytes) -> list[bytes]:
    """The titles stand among the comments, and are not separated as the values are."""
    header = re.search(rb"(?m)^.*Freq ?\(Hz\).*Z'.*\n(End Comments.*\n)?(?=(.*))", data)
    if not header:
        return [data]
    line = re.sub(rb" \(", b"(", header[0].splitlines()[0]).strip(b'" \t')
    gap = next((mark for mark in (b"\t", b";", b",") if mark in header[2]), b" ")
    plain = gap.join(re.split(rb"[\s,;]+", line)) + b"\n" * header[0].count(b"\n")
    return [b"\n" * data.count(b"\n", 0, header.start()) + plain + data[header.end() :]]


def _neware_fields(data: bytes) -> tuple[list[list[str]], str]:
    """And their separator. Values or whole lines may be in quotes; a comma may have a tab too."""
    text = data.decode(errors="replace")
    if re.match(r'"[^"\n]*"\s*\n', text):
        text = re.sub(r'(?m)^"(.*)"\s*?$', r"\1", text)
    second = text.split("\n", 2)[1]
    gap = next(mark for mark in second if mark in ",;\t")
    text = text if gap == "\t" else text.replace("\t", "")
    try:
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=gap, skipinitialspace=True)
        return [[value.strip() for value in row] for row in rows], gap
    except csv.Error as error:
        raise DataError(f"A Neware export has a fault: {error}. Check its quotes.") from None


def _narrowed(rows: list[list[str]], above: int) -> list[list[str]]:
    """With one empty field for each indent, and none between values."""
    places = [[at for at, title in enumerate(row) if title] for row in rows[:3]]
    if len(places) < 2 or not places[1] or places[1] == list(range(1, len(places[1]) + 1)):
        return rows
    samples = places[2] if len(places) > 2 and places[2] and places[2][0] > places[1][0] else []
    lines = []
    for number, row in enumerate(rows, 1):
        filled = [at for at, value in enumerate(row) if value]
        level = (
            0 if not filled or not filled[0] else 2 if samples and filled[0] >= samples[0] else 1
        )
        if level < len(places) and len(filled) < len(places[level]):
            if set(filled) <= set(places[level]):  # a value is empty
                filled = [at for at in places[level] if at < len(row)]
            elif level == 2 and number < len(rows):
                raise DataError(
                    f"Line {above + number} of a Neware export has {len(filled)} values for "
                    f"{len(samples)} titles, and they do not line up. Export it as CSV."
                )
        lines.append([""] * level + [row[at] for at in filled])
    return lines


def _neware_plain(data: bytes, above: int) -> bytes:
    rows, gap = _neware_fields(data)
    text = "\n".join(map("\t".join, _narrowed(rows, above)))
    return (text if gap in text else text.replace("\t", gap)).encode()


def neware(data: bytes) -> list[bytes]:
    """Rows of cycles, steps and samples are nested, each indented by one more empty field.

    The first step of a cycle may follow on the cycle's own line.
    """
    titles = found[1] if (found := re.match(NEWARE_OPENING, data)) else b""
    data, above = data[len(titles) :], b"\n" * titles.count(b"\n")
    top = b"\n".join(data[: 2**14].split(b"\n")[:6])
    if b'"' in top or not re.match(rb".*\n[,;\t] ?[^,;\t\s]", top):
        data = _neware_plain(data, len(above))
    cycles, steps, samples, body = [*data.split(b"\n", 3), b"", b""][:4]
    gap = steps[:1]
    if samples[:2] != 2 * gap or not re.match(_NEWARE_SAMPLES, samples[2:]):  # only cycles, then
        width = cycles.count(gap) + 1
        rows = (b"" if row.startswith(gap) else row for row in data.split(b"\n"))
        return [above + b"\n".join(gap.join(row.split(gap)[:width]) for row in rows)]
    names = [squashed(title.decode(errors="replace")) for title in steps.split(gap)]
    kind = next((names.index(n) for n in _NEWARE_STATES if n in names), 1)
    own = cycles.rstrip(gap + b"\r").count(gap)
    parts = [above, b"\n\n" + gap.join([b"Cycle Index", b"Step Index", b"Step Type", samples[2:]])]
    cycle = step = state = b""
    for at, piece in enumerate(re.split(rb"\n(?!%b{2})([^\n]*)" % gap, b"\n" + body)):
        if at % 2 == 0:
            parts.append(
                piece.replace(b"\n" + gap * 2, b"\n" + gap.join([cycle, step, state, b""]))
            )
            continue
        fields = piece.strip(b"\r").split(gap)
        if fields[0].strip():
            cycle, fields = fields[0], fields[own:]
        if len(fields) > kind and fields[1]:
            step, state = fields[1], fields[kind]
        parts.append(b"\n")
    return [b"".join(parts)]
