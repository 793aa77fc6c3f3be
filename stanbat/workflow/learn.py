"""Learning the default forecast's prior, from the public fleets and a user's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stanbat.core.errors import DataError
from stanbat.core.progress import progress_bar
from stanbat.fade.data.readings import LEAST_TO_START, screen
from stanbat.io.readers.capacity import read_capacity
from stanbat.outlook.learning import Lessons, learn, lessons_of
from stanbat.outlook.prior import Clock, LearntPrior


@dataclass(frozen=True)
class Public:
    """A file of the library. `kin` names the fleets that are left out together in validation."""

    folder: str
    credit: str
    age: str = "cycle"
    capacity: str = "capacity"
    kin: str = ""


FEW_FLEETS = 5
_AH, _SNL = "capacity_ah", "Preger and others 2020, Sandia"
_CALCE, _DECHENT = "CALCE, University of Maryland", "Dechent and others; Strange and others"
LIBRARY = {
    "attia2020_clo": Public("fleets", "Attia and others 2020", kin="severson"),
    "baumhoefer": Public("capacity", "Baumhöfer and others 2014", capacity=_AH),
    "calce_cs2_33_34": Public("capacity", _CALCE, capacity=_AH, kin="calce"),
    "calce_cs2_35_38": Public("capacity", _CALCE, capacity=_AH, kin="calce"),
    "dechent2017": Public("fleets", _DECHENT, capacity="soh", kin="dechent"),
    "dechent2020": Public("fleets", _DECHENT, capacity="soh", kin="dechent"),
    "denso_mixed": Public("storage", "Gasper and others 2022", "days"),
    "geisbauer_calendar": Public("storage", "Geisbauer and others 2022", "days"),
    "inl_fast_charge": Public("fleets", "Chen, Walker and others, INL"),
    "isu_ilcc": Public("fleets", "Thelen, Li, Liu, Tischer and Hu 2023", "efc", "soh"),
    "kit_cyclic": Public("fleets", "Luh and Blank 2024", "days"),
    "michigan_expansion": Public("fleets", "Mohtat and others 2021"),
    "nasa": Public("capacity", "Saha and Goebel 2007, NASA Ames", capacity=_AH),
    "naumann_calendar": Public("storage", "Naumann and others 2018", "days"),
    "sdu_second_life": Public("fleets", "Wang, Gao and Tian 2025"),
    "severson": Public("capacity", "Severson, Attia and others 2019", capacity=_AH, kin="severson"),
    "snl_lfp": Public("fleets", _SNL, kin="snl"),
    "snl_nca": Public("fleets", _SNL, kin="snl"),
    "stroebl2024_samsung50e": Public("fleets", "Stroebl and others 2024", "efc"),
    "tbsi_sunwoda": Public("fleets", "Tao and others 2025"),
    "tongji_nca": Public(
        "capacity", "Zhu and others 2022, as tabulated by Wang and others 2024", capacity=_AH
    ),
    "uconn_lfp": Public("fleets", "Navidi and others 2025", "efc"),
    "wheeler2025_lfp": Public("fleets", "Wheeler and others 2025"),
    "yagci2025_mixed": Public("storage", "Yagci and others 2025", "days"),
    "zhang2020_coin": Public("fleets", "Zhang and others 2020"),
}


def read_public(library: Path, name: str) -> pd.DataFrame:
    fleet = LIBRARY[name]
    if not (path := library / fleet.folder / f"{name}.csv").is_file():
        raise DataError(
            f"{library} is not the library of public fleets: it has no {fleet.folder}/{name}.csv. "
            "Name the folder that holds capacity/, fleets/ and storage/, or leave it out."
        )
    return read_capacity(path, columns={"cycle": fleet.age, "capacity": fleet.capacity})


def lessons_from(name: str, table: pd.DataFrame) -> Lessons:
    try:
        readings = screen(table, least=LEAST_TO_START)
        return lessons_of([h.clean for h in readings.whole.values()], Clock.of(readings.units))
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


def learn_prior(
    tables: Mapping[str, pd.DataFrame], credits: Mapping[str, str], progress: bool
) -> LearntPrior:
    """Each table is one fleet."""
    lessons = []
    with progress_bar("Learning", len(tables) + 1, progress) as advance:
        for name, table in tables.items():
            lessons.append(lessons_from(name, table))
            advance(1)
        prior = learn(lessons, dict(credits), sum(t["cell"].nunique() for t in tables.values()))
        advance(1)
    return prior
