"""Text exports that are more than one plain table, made plain. Every line keeps its number."""

from __future__ import annotations

import re

from stanbat.io.columns.recognition import Unrecognised, squashed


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


def gamry(data: bytes) -> list[bytes]:
    """The spectrum is one of several tables, each of whose lines is indented."""
    tables = list(re.finditer(rb"(?m)^ZCURVE\d*[\t,;]TABLE.*\n((?:[\t,;].*\n?|\r?\n)*)", data))
    if not tables:
        raise Unrecognised(
            "It is a Gamry file with no ZCURVE table, and so no spectrum. Give the file of an "
            "impedance experiment, or export its table as CSV."
        )
    return [_only(data, *table.span(1)) for table in tables]


def zplot(data: bytes) -> list[bytes]:
    """The titles stand among the comments, and are not separated as the values are."""
    header = re.search(rb"(?m)^.*Freq ?\(Hz\).*Z'.*\n(End Comments.*\n)?(?=(.*))", data)
    if not header:
        return [data]
    line = re.sub(rb" \(", b"(", header[0].splitlines()[0]).strip(b'" \t')
    gap = next((mark for mark in (b"\t", b";", b",") if mark in header[2]), b" ")
    plain = gap.join(re.split(rb"[\s,;]+", line)) + b"\n" * header[0].count(b"\n")
    return [b"\n" * data.count(b"\n", 0, header.start()) + plain + data[header.end() :]]


def neware(data: bytes) -> list[bytes]:
    """Rows of cycles, steps and samples are nested, each indented by one more empty field.

    The first step of a cycle may follow on the cycle's own line.
    """
    cycles, steps, samples, body = [*data.split(b"\n", 3), b"", b""][:4]
    gap = steps[:1]
    if not re.match(rb"(?i)%b{2} ?(DataPoint|Record)" % gap, samples):  # only the cycles are of use
        width = cycles.count(gap) + 1
        rows = (b"" if row.startswith(gap) else row for row in data.split(b"\n"))
        return [b"\n".join(gap.join(row.split(gap)[:width]) for row in rows)]
    names = [squashed(title.decode(errors="replace")) for title in steps.split(gap)]
    kind = next((names.index(n) for n in ("steptype", "stepname", "status") if n in names), 1)
    own = cycles.rstrip(gap + b"\r").count(gap)
    parts = [b"\n\n" + gap.join([b"Cycle Index", b"Step Index", b"Step Type", samples[2:]])]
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
