"""A fit as one netCDF file: ArviZ's groups, and a JSON record in the root's attributes."""

from __future__ import annotations

import json
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

from stanbat.core.errors import StorageError
from stanbat.core.files import PathLike, replacing

FORMAT = 1
_RECORD = {"model", "settings", "notes", "priors"}
_GROUPS = {"posterior", "sample_stats", "observed_data", "constant_data"}


def write(path: PathLike, tree: xr.DataTree, record: dict[str, Any]) -> None:
    tree = tree.copy()
    tree.attrs = {
        **tree.attrs,
        "stanbat_format": FORMAT,
        "stanbat_version": metadata.version("stanbat"),
        "stanbat_record": json.dumps(record),
    }
    # Checksums turn a damaged file into an error rather than into other numbers.
    packed = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    encoding = {
        node.path: {
            name: packed
            for name, v in node.data_vars.items()
            if v.ndim and v.size and v.dtype.kind in "fiu"
        }
        for node in tree.subtree
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read(path: PathLike) -> tuple[xr.DataTree, dict[str, Any]]:
    """The groups, in memory and with the file closed, and the record."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise StorageError(f"There is no file {path}. Give the path of a file from fit.save().")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_timedelta=False) as opened:
            version = opened.attrs.get("stanbat_format")
            tree = opened.load() if version == FORMAT else opened
        record = json.loads(tree.attrs.get("stanbat_record", "{}"))
    except Exception as error:  # HDF5 reports damage under many types
        raise StorageError(
            f"Cannot open {path}: it is damaged, cut short or not netCDF ({error}). "
            "Copy it again, or save the fit again."
        ) from error
    if version is None:
        raise StorageError(f"{path} was not saved by stanbat. Open it with xarray or ArviZ.")
    if version != FORMAT:
        raise StorageError(
            f"{path} is in format {version}, from stanbat {tree.attrs.get('stanbat_version')}, "
            f"and this version reads up to format {FORMAT}. Upgrade stanbat."
        )
    if not (isinstance(record, dict) and record.keys() >= _RECORD and tree.keys() >= _GROUPS):
        raise StorageError(
            f"{path} holds only part of a fit, as if another program had written it again. "
            "Open the file that fit.save() wrote, or this one with xarray."
        )
    tree.attrs = {k: v for k, v in tree.attrs.items() if not str(k).startswith("stanbat_")}
    for node in tree.subtree:
        node.dataset = node.to_dataset(inherit=False).drop_encoding()
    return tree, record
