"""A destination that another program holds open, as Windows reports it."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import stanbat as sb
from stanbat.cli.shared import check_outputs, write
from stanbat.core.files import write_text


@pytest.fixture
def held(tmp_path, monkeypatch):
    """It looks writable, but can be neither opened for writing nor replaced."""
    path = tmp_path / "lives.csv"
    path.write_text("old")
    usual_open, usual_replace = Path.open, os.replace

    def refuse(target):
        if Path(target) == path:
            raise PermissionError(13, "Permission denied")

    def guarded_open(self, mode="r", *given, **options):
        if mode not in ("r", "rb"):
            refuse(self)
        return usual_open(self, mode, *given, **options)

    monkeypatch.setattr(Path, "open", guarded_open)
    monkeypatch.setattr(os, "replace", lambda new, old: refuse(old) or usual_replace(new, old))
    return path


def test_it_is_refused_before_the_work(held):
    with pytest.raises(sb.StanbatError, match=r"lives\.csv.*Excel.*Close it"):
        check_outputs((), {"table": held})


def test_one_that_is_opened_during_the_work_loses_nothing(held, tmp_path):
    fit = SimpleNamespace(save=lambda path: write_text(path, "fit"))
    page = SimpleNamespace(report=lambda path: write_text(path, "report"))
    with pytest.raises(sb.StanbatError, match=r"Excel.*The new file is .*lives-\w+\.csv"):
        write(fit, page, tmp_path / "fit.nc", tmp_path / "report.html", held, lambda: "new")
    assert held.read_text() == "old"
    assert {path.read_text() for path in tmp_path.iterdir()} == {"old", "new", "fit", "report"}
