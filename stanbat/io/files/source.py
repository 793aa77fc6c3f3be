"""What the user gave to read: its sheets in turn, and the notes on what was done with them."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from stanbat.core.errors import WARNING, DataError, warn_of, warnings_among
from stanbat.core.files import PathLike
from stanbat.core.progress import Advance, progress_bar
from stanbat.io.columns.recognition import Unrecognised
from stanbat.io.columns.roles import is_measured
from stanbat.io.files.file_types import list_files, open_file
from stanbat.io.options import Settings
from stanbat.io.sheets import instruments
from stanbat.io.sheets.sheet import Sheet, with_plain_titles
from stanbat.report.text import counted, some

Source: TypeAlias = pd.DataFrame | PathLike | Sequence[PathLike]
_Part = TypeVar("_Part")
_LONG = 2**25  # bytes, from which progress is shown
_MOST_NOTES = 40


@dataclass(frozen=True)
class Origin:
    """What is remembered of a sheet once its rows have been taken."""

    label: str
    path: Path | None
    part: str
    stem: str
    kind: str
    rows: int
    notes: list[str]

    @property
    def folder(self) -> str:
        return os.path.dirname(os.path.abspath(self.path)) if self.path else ""

    @classmethod
    def of(cls, sheet: Sheet) -> Origin:
        kind, rows = f"{sheet.format.name or 'a table'}, as {sheet.container}", len(sheet.frame)
        return cls(sheet.label, sheet.path, sheet.part, sheet.stem, kind, rows, sheet.notes)


def grouped(items: Iterable[_Part], key: Callable[[_Part], Hashable]) -> list[list[_Part]]:
    groups: dict[Hashable, list[_Part]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def distinct_names(names: list[str], origins: list[Origin]) -> list[str]:
    """Where two cells would share a name, their folders or files tell them apart."""
    fuller: tuple[Callable[[str, Origin], str], ...] = (
        lambda name, o: f"{os.path.basename(o.folder)}/{name}",
        lambda name, o: f"{o.stem} {o.part}".strip(),
        lambda name, o: o.label,
        lambda name, o: f"{o.folder}/{o.label}",
    )
    names = list(names)
    for name in [name for name, count in Counter(names).items() if count > 1]:
        same = [at for at, other in enumerate(names) if other == name]
        options = ([fill(name, origins[at]) for at in same] for fill in fuller)
        numbered = [f"{name} {number}" for number in range(1, len(same) + 1)]
        best = next((o for o in options if len(set(o)) == len(same)), numbered)
        for at, new in zip(same, best, strict=True):
            names[at] = new
    return names


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _up_to(size: int, advance: Advance) -> Advance:
    """A file may unpack to more than its share of the bar."""

    def within(done: int) -> None:
        nonlocal size
        advance(step := min(done, size))
        size -= step

    return within


def _cause(error: Exception) -> str:
    """The first sentence, without a list of columns."""
    text = str(error).partition(" among ")[0].partition(". ")[0].rstrip(".")
    return text[0].lower() + text[1:] if text.startswith(("No ", "It ", "The")) else text


def _with_hint(error: Unrecognised, sheet: Sheet) -> Unrecognised:
    """Titles may go unrecognised because their code page was guessed wrongly."""
    guess = next((note for note in sheet.notes if "encoding=" in note), "").removeprefix(WARNING)
    return Unrecognised(f"{error} {guess}") if guess and not str(error).isascii() else error


def _about(labels: list[str], note: str) -> str:
    return f"{WARNING * note.startswith(WARNING)}{some(labels, 3)}: {note.removeprefix(WARNING)}"


class SourceReader:
    def __init__(self, source: Source, settings: Settings, purpose: str) -> None:
        self.settings, self.purpose, self._source = settings, purpose, source
        self.notes: list[str] = []  # on the whole, not on one sheet
        self.unread: list[tuple[Sheet, DataError]] = []  # see `each`
        self._origins: list[Origin] = []
        self._left_out: dict[str, list[str]] = {}
        self._opened: dict[Path, list[Sheet]] = {}
        self._attrs = source.attrs if isinstance(source, pd.DataFrame) else {}
        self.earlier = self._attrs.get("stanbat", {})
        self.files: list[Path] = []
        self._name = self.earlier.get("source", "")
        if not isinstance(source, pd.DataFrame):
            self.files, self._name = list_files(source)

    def leave_out(self, origin: Origin, why: str) -> None:
        self._origins = [other for other in self._origins if other.notes is not origin.notes]
        self._left_out.setdefault(why, []).append(origin.label)

    def _sheets(self, path: Path, advance: Advance) -> list[Sheet]:
        if path in self._opened:
            return self._opened.pop(path)
        return open_file(path, self.settings, self.purpose, advance)

    def _of_frame(self, frame: pd.DataFrame) -> Sheet:
        frame = with_plain_titles(frame)
        known = instruments.PLAIN if self.earlier else instruments.by_titles(list(frame.columns))
        return Sheet(frame, self.settings, format=known)

    def first(self, test: Callable[[Sheet], bool]) -> bool:
        """Whether a sheet of the first file that holds a table passes. It is not read twice."""
        if isinstance(self._source, pd.DataFrame):
            return test(self._of_frame(self._source))
        for path in self.files:
            with suppress(Unrecognised):
                sheets = self._opened[path] = self._sheets(path, lambda done: None)
                titles = (title for sheet in sheets for title in sheet.titles)
                if any(title == "0" or is_measured(title) for title in titles):  # or no header
                    return any(map(test, sheets))
        return bool(set(self.settings.columns) & {"frequency", "z_real", "z_imag", "phase"})

    def each(
        self, take: Callable[[Sheet], _Part], enough: Callable[[_Part], bool] | None = None
    ) -> list[_Part]:
        """What `take` makes of each sheet. One that it does not recognise is left out.

        One that cannot be read is an error, unless another's part is `enough`: then it is `unread`.
        """
        if isinstance(self._source, pd.DataFrame):
            sheet = self._of_frame(self._source)
            self._origins.append(Origin.of(sheet))
            return [take(sheet)]
        sizes = [os.path.getsize(path) if os.path.isfile(path) else 0 for path in self.files]
        long = sum(sizes) > _LONG or len(sizes) > 20
        parts: list[_Part] = []
        refused: list[tuple[int, str, Unrecognised]] = []
        faults: list[DataError] = []
        with progress_bar("Reading", sum(sizes), long and _watched()) as advance:
            for path, size in zip(self.files, sizes, strict=True):
                within = _up_to(size, advance)
                try:
                    sheets = self._sheets(path, within)
                except Unrecognised as error:
                    refused.append((-1, path.name, error))
                    sheets = []
                except DataError as error:
                    if enough is None:
                        raise
                    self.unread.append((Sheet(pd.DataFrame(), self.settings, path), error))
                    sheets, faults = [], [*faults, error]
                for sheet in sheets:
                    try:
                        if sheet.fault:
                            raise sheet.fault
                        parts.append(take(sheet))
                        self._origins.append(Origin.of(sheet))
                    except Unrecognised as error:
                        refused.append((len(sheet.frame), sheet.label, _with_hint(error, sheet)))
                    except DataError as error:
                        if len(sheets) == len(self.files) == 1:
                            raise
                        other = " To read another sheet only, use sheet= (--sheet)."
                        several = len(sheets) > 1 and "workbook" in sheet.container
                        faults.append(DataError(f"{sheet.label}: {error}{other * several}"))
                        if enough is None:
                            raise faults[0] from None
                        self.unread.append((sheet, error))
                within(size)
        if faults and not (enough and any(map(enough, parts))):
            raise faults[0]
        if not parts:
            _, label, nearest = max(refused, key=lambda entry: entry[0])
            if len(refused) == 1:
                raise nearest
            raise Unrecognised(
                f"None of the {len(refused)} files or sheets of {self._name} can be used. "
                f"{label}: {nearest}"
            )
        for _, label, why in refused:
            self._left_out.setdefault(_cause(why).replace(label, "it"), []).append(label)
        return parts

    def _account(self) -> list[str]:
        kinds: dict[str, list[Origin]] = {}
        said: dict[str, list[str]] = {}
        for origin in self._origins:
            if origin.path:
                kinds.setdefault(origin.kind, []).append(origin)
            for note in dict.fromkeys(origin.notes):
                said.setdefault(note, []).append(origin.label)
        read = [
            f"Read {some([o.label for o in group], 3)}: {kind}, "
            f"{counted(sum(o.rows for o in group), 'row')}."
            for kind, group in kinds.items()
        ]
        own = [
            note if len(labels) == len(self._origins) else _about(labels, note)
            for note, labels in said.items()
        ]
        out = [f"Left out {some(labels, 4)}: {why}." for why, labels in self._left_out.items()]
        notes = read
        for group in (own, out, list(dict.fromkeys(self.notes))):
            notes += group[:_MOST_NOTES] + warnings_among(group[_MOST_NOTES:])[:_MOST_NOTES]
            if len(group) > _MOST_NOTES:
                notes.append(
                    f"There are {len(group) - _MOST_NOTES:,} more such notes. Inspect fewer files "
                    "at a time to see them."
                )
        return notes

    def finish(self, table: pd.DataFrame, unit: float = 1.0) -> pd.DataFrame:
        """`unit` is the Ah in a unit of the file's capacity."""
        notes = list(self.earlier.get("notes", []))
        warn_of(new := [note for note in self._account() if note not in notes])
        notes += new
        account = {"notes": notes, "unit": unit, "source": self._name, "kind": self.purpose}
        table.attrs = {**self._attrs, "stanbat": {**self.earlier, **account}}
        return table
