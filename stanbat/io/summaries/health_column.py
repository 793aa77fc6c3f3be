"""Which of a table's columns is the capacity, or stands for it, and whether it can be believed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stanbat.core.errors import WARNING, DataError
from stanbat.core.links import Array
from stanbat.io.columns import health
from stanbat.io.columns.health import CAPACITY, CHARGE, DISCHARGE, ENERGY, FULL, SHARE, Measure
from stanbat.io.columns.numbers import NUMBER, to_numbers
from stanbat.io.columns.recognition import RELATIVE, Column, matching, parse, recognise, squashed
from stanbat.io.columns.roles import AMP_HOURS, ROLES, UNIT_NAMES
from stanbat.io.columns.signal_titles import STAGES, signal_kind
from stanbat.io.options import how_to_give_unit, how_to_name
from stanbat.io.sheets.header import unit_in
from stanbat.io.sheets.sheet import Sheet
from stanbat.report.text import counted, some

_KINDS = (CAPACITY, SHARE, ENERGY)  # the one preferred first
_SIDES = (DISCHARGE, health.EXTRACTION, FULL, health.PLAIN, health.LEFT, health.LOST)
_LARGEST = 1200  # Ah, of a cell
_GLANCE = 2000  # rows, on which columns are compared


class Capacities(NamedTuple):
    values: Array
    factor: float  # that was applied to the file's
    unit: str  # of `values`: "Ah", "mAh/g", "Wh", "share" and the like, or "" if none is given
    as_given: str | None  # the file's unit


def _measures(sheet: Sheet) -> dict[str, Measure]:
    taken = set(sheet.settings.columns.values())
    found = {
        t: health.measure_of(t, sheet.units.get(t, "")) for t in sheet.titles if t not in taken
    }
    return {t: own for t, own in found.items() if own and not (own.of == FULL and _flags(sheet, t))}


def _flags(sheet: Sheet, title: str) -> bool:
    """As a column named "full charge" may hold."""
    column = sheet.column(Column(title, None)).head(100).dropna()
    return bool(column.isin([0, 1]).all() or not NUMBER.fullmatch(str(column.iloc[0]).strip()))


def _column(sheet: Sheet, title: str) -> Column:
    unit = parse(title, ROLES["capacity"], sheet.units.get(title, ""))[1]
    return Column(title, unit or health.charge_unit(title))


def _ranked(sheet: Sheet) -> list[list[str]]:
    """The titles that could be the capacity, in groups of equals, the best first."""
    groups: dict[tuple[int, bool, int], list[str]] = {}
    for title, own in _measures(sheet).items():
        if own.kind in _KINDS and own.of in _SIDES:
            relative = _column(sheet, title).unit in RELATIVE
            rank = _KINDS.index(own.kind), relative and own.kind == CAPACITY, _SIDES.index(own.of)
            groups.setdefault(rank, []).append(title)
    return [groups[rank] for rank in sorted(groups)]


def find(sheet: Sheet) -> Column:
    """The usual names come first, unless another title is plainly a better one."""
    role = sheet.format.role("capacity", ROLES["capacity"])
    if "capacity" in sheet.settings.columns or ("capacity" in sheet.titles and sheet.was_read):
        return sheet.find({"capacity": ROLES["capacity"]})["capacity"]
    measures, ranked = _measures(sheet), _ranked(sheet)
    unfit = {t for t, own in measures.items() if own.kind == ENERGY or own.of not in _SIDES}
    free = [t for t in sheet.titles if t not in {*unfit, *sheet.settings.columns.values()}]
    usual = recognise(free, {"capacity": replace(role, required=False)}, None, sheet.units)
    if found := usual.get("capacity"):
        own = measures.get(found.title)
        if not (own and ranked) or sheet.format.name or matching(ranked[0], role):
            return found
        best, bare = measures[ranked[0][0]], found.unit in (None, "percent")
        maybe_left = own.of == health.LEFT or (bare and not health.is_share(found.title))
        surer = (best.of == FULL and maybe_left) or (best.of == DISCHARGE != own.of)
        if not surer or best.kind != CAPACITY:
            return found
    elif not ranked:  # it is in an odd unit, or this is an error
        return sheet.find({"capacity": ROLES["capacity"]})["capacity"]
    if len(ranked[0]) > 1 and not sheet.format.name:
        raise DataError(
            f"More than one column could be the capacity: {some(list(map(repr, ranked[0])))}. "
            f"Rename one, or choose with {how_to_name('capacity')}."
        )
    return _column(sheet, ranked[0][0])


def _numbers(sheet: Sheet, title: str, rows: int | None = None) -> Array:
    """All NaN if the column does not hold numbers."""
    column = sheet.column(Column(title, None)).iloc[:rows]
    with suppress(DataError):
        return np.asarray(to_numbers(column).to_numpy())
    return np.full(len(column), np.nan)


def _varies(values: Array, cells: Array) -> bool:
    known = ~np.isnan(values)
    return bool((np.diff(values[known])[np.diff(cells[known]) == 0] != 0).any())


def unless_constant(sheet: Sheet, found: Column, cells: Array) -> Column:
    """A "capacity" that never changes, beside a measure that does, is the rated one."""
    others = [title for group in _ranked(sheet) for title in group if title != found.title]
    if "capacity" in sheet.settings.columns or not others:
        return found
    if _varies(_numbers(sheet, found.title, _GLANCE), cells[:_GLANCE]):
        return found
    order = np.argsort(cells, kind="stable")
    own = _numbers(sheet, found.title)[order]
    if np.isnan(own).all() or _varies(own, cells[order]):
        return found
    for title in others:
        if _varies(_numbers(sheet, title)[order], cells[order]):
            sheet.notes.append(f"{found.title!r} never changes, so {title!r} was taken for it.")
            return _column(sheet, title)
    return found


def _energy_unit(sheet: Sheet, found: Column) -> str | None:
    title = found.title
    if (given := sheet.settings.units.get("capacity")) is not None:
        return health.energy_unit(str(given))
    apart = sheet.units.get(title) or ("" if found.unit else unit_in(sheet.preamble))
    return health.energy_unit(title) or health.energy_unit(apart)


def is_loss(sheet: Sheet, title: str) -> bool:
    return health.measure_of(title, sheet.units.get(title, "")) == Measure(SHARE, health.LOST)


def stands_in(sheet: Sheet, title: str) -> bool:
    """Whether it is an energy or a loss, which serves only in a table with no capacity."""
    own = health.measure_of(title, sheet.units.get(title, ""))
    return bool(own and (own.kind == ENERGY or own.of == health.LOST))


def read(sheet: Sheet, found: Column) -> Capacities:
    title, values = found.title, to_numbers(sheet.column(found)).to_numpy()
    if (values < 0).any() and not (values > 0).any():
        values = np.abs(values)
        sheet.notes.append("Capacities were all negative, so their sign was dropped.")
    if is_loss(sheet, title):
        sheet.notes.append(f"{title!r} is the share lost, so capacities are the rest: 1 is 100%.")
        return Capacities(1 - values * np.sign(np.nansum(values)) / 100, 0.01, SHARE, "percent")
    if energy := _energy_unit(sheet, found):
        sheet.notes.append(f"{title!r} is an energy, which stands for capacity, in {energy}.")
        return Capacities(values, 1.0, energy, energy)
    written = found.unit or health.charge_unit(title) or squashed(unit_in(sheet.preamble))
    found = Column(title, written or None)
    unit, factor = sheet.unit("capacity", found)
    if unit == "percent" or (unit is None and health.is_share(title)):
        factor = 0.01 if np.nan_to_num(np.abs(values)).max() > 3 else 1.0
        sheet.notes.append(
            f"{title!r} is a share and not in Ah, so capacities are fractions: 1 is 100%."
        )
        return Capacities(values * factor, factor, SHARE, "percent" if factor < 1 else "fractions")
    if unit in RELATIVE:
        sheet.notes.append(f"{title!r} stays in {UNIT_NAMES[unit]}, and is not in Ah.")
        return Capacities(values, factor, UNIT_NAMES[unit].replace("Ah/kg", "mAh/g"), unit)
    if unit in AMP_HOURS and factor != 1:
        sheet.notes.append(f"{title!r} was converted from {UNIT_NAMES[unit]} to Ah.")
    if unit is None and (measure := health.measure_of(title)) and measure.kind == ENERGY:
        return Capacities(values, factor, "", "its own unit of energy")
    return Capacities(values * factor, factor, "Ah" if unit else "", unit)


def _middle(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else np.nan


def _ratio(above: Array, below: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(above / below))


def is_efficiency_of(efficiency: Array, drawn: Array, charged: Array) -> bool:
    """Whether it is the one over the other, as a fraction or in percent."""
    share = efficiency / (100 if _middle(efficiency) > 3 else 1)
    misfit, loss = _middle(np.abs(_ratio(drawn, charged) - share)), _middle(np.abs(1 - share))
    return misfit < 0.1 * loss


def _check_size(sheet: Sheet, title: str, read: Capacities) -> None:
    usual = _middle(np.abs(read.values[:_GLANCE]))
    if sheet.path and read.as_given is None and usual > _LARGEST:
        sheet.notes.append(
            f"{WARNING}{title!r} has no unit, and {usual:,.0f} is too much for Ah. The values "
            f"stay as they are. Give the unit, as in {how_to_give_unit('capacity', 'mAh')}."
        )
    elif read.unit == SHARE and usual > 1.5:
        sheet.notes.append(
            f"{WARNING}{title!r} is named as a share, but is about {usual:.0%}. If it is a "
            f"capacity, give its unit, as in {how_to_give_unit('capacity', 'Ah')}."
        )


def _check_against_charge(sheet: Sheet, found: Column) -> None:
    """What comes out of a cell is a little less than what went in."""
    measures = _measures(sheet)
    if not measures.keys() - {found.title}:
        return
    own = _numbers(sheet, found.title, _GLANCE)
    measure = measures.get(found.title, Measure(CAPACITY, health.PLAIN))
    choose = f"choose with {how_to_name('capacity')}."
    for title, other in measures.items():
        alike = other.kind == measure.kind and _column(sheet, title).unit == found.unit
        if not alike or other.of not in (CHARGE, health.INSERTION):
            continue
        if sum(signal_kind(t) == STAGES for t in sheet.titles) > 1 and signal_kind(title) == STAGES:
            continue  # one part of the charge, as `cc_q` is beside `cv_q`
        ratio = _ratio(own, _numbers(sheet, title, _GLANCE))
        if measure.of == health.EXTRACTION and _middle(ratio) > 1:
            raise DataError(
                f"{found.title!r} is more than {title!r}, as in a cathode, whose discharge is the "
                f"second. To say which is the capacity, {choose}"
            )
        if _middle(ratio) > 1.05:
            sheet.notes.append(
                f"{WARNING}{found.title!r} is {_middle(ratio):.3g} times {title!r}, but a cell "
                f"cannot give more than it took. If their titles are swapped, {choose}"
            )
        elif measure.of != DISCHARGE and len(own) > 3 and (ratio == 1).mean() > 0.9:
            sheet.notes.append(
                f"{WARNING}{found.title!r} repeats {title!r}, so it is the charge and not the "
                f"discharge. If another column has that, {choose}"
            )
    efficiency = next((t for t, m in measures.items() if m.kind == health.EFFICIENCY), None)
    if efficiency and measure == Measure(CAPACITY, health.PLAIN):
        shares = _numbers(sheet, efficiency, _GLANCE)
        for title in sheet.frame.select_dtypes("number").columns[:50]:
            drawn = _numbers(sheet, title, _GLANCE)
            if _middle(_ratio(drawn, own)) < 1 and is_efficiency_of(shares, drawn, own):
                sheet.notes.append(
                    f"{WARNING}By {efficiency!r}, {found.title!r} is the charge and {title!r} the "
                    f"discharge. To take that, {choose}"
                )


def _check_steady(sheet: Sheet, found: Column, values: Array) -> None:
    """In a computer's log, "capacity" is the charge that is left."""

    def swing(own: Array) -> float:
        return _middle(_ratio(np.diff(own), own[1:]))

    for title, measure in _measures(sheet).items() if swing(values[:_GLANCE]) > 0.1 else ():
        steady = swing(_numbers(sheet, title, _GLANCE)) < 0.02
        if steady and measure.kind in _KINDS and measure.of in _SIDES:
            sheet.notes.append(
                f"{WARNING}{found.title!r} swings as a state of charge does, and {title!r} does "
                f"not. Take that with columns={{'capacity': {title!r}}} (--column)."
            )
            return


def _check_one_scale(title: str, read: Capacities, cells: pd.Series) -> None:
    if read.as_given == "percent" and (read.values < 0.015).any():
        most = pd.Series(read.values).groupby(cells).max()
        if len(small := most.index[most.between(0.005, 0.015)]):
            raise DataError(
                f"{title!r} is in percent for some cells, and a fraction for {some(list(small))}. "
                "Convert them to one."
            )


def _check_every_cell(sheet: Sheet, found: Column, values: Array, cells: pd.Series) -> None:
    if not (empty := np.isnan(values)).any():
        return
    lacking = ~cells.isin(cells[~empty].unique()).to_numpy()
    for title in (title for group in _ranked(sheet) for title in group if lacking.any()):
        if len(names := cells[lacking & ~np.isnan(_numbers(sheet, title))].unique()):
            sheet.notes.append(
                f"{WARNING}{found.title!r} is empty for {counted(len(names), 'cell')} "
                f"({some(list(names), 3)}), which no fit can then use. {title!r} has them: take it "
                f"with columns={{'capacity': {title!r}}} (--column)."
            )
            return


def check(sheet: Sheet, found: Column, read: Capacities, cells: pd.Series) -> None:
    """Against physics, and against the table's other columns."""
    _check_size(sheet, found.title, read)
    _check_one_scale(found.title, read, cells)
    if "capacity" not in sheet.settings.columns:
        _check_against_charge(sheet, found)
        _check_steady(sheet, found, read.values)
        _check_every_cell(sheet, found, read.values, cells)
