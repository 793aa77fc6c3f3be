"""Every public name, argument and flag of each release still exists, and is called the same way."""

import inspect
import json
from pathlib import Path

import pytest

import stanbat as sb
from stanbat.cli import cli
from tests.released.describe import interface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def broken_calls(then, now):
    """A parameter may be added if it has a default and moves no other. Any may gain a default."""
    positional = [given for given in now if not given.startswith("*")]
    for at, given in enumerate(then):
        places = now if given.startswith("*") else positional[at : at + 1]
        if not any(given.removesuffix("=...") in (new, new.partition("=")[0]) for new in places):
            yield f"{given} is gone, has moved or has another default"
    for new in now:
        if "=" not in new and new not in (*then, "*args", "**"):
            yield f"{new} is now required"


def broken(released, present):
    for key, then in released.items():
        if key not in present:
            yield f"{key} is gone"
        elif key.endswith("()"):
            yield from (f"{key}: {fault}" for fault in broken_calls(then, present[key]))
        else:
            yield from (f"{key}: {fact} is gone" for fact in then if fact not in present[key])


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_what_was_released_is_still_there(path):
    faults = list(broken(json.loads(path.read_text(encoding="utf-8")), interface()))
    assert not faults, "\n".join(faults)


def test_a_removal_is_noticed(monkeypatch):
    released = json.loads(RELEASES[0].read_text(encoding="utf-8"))
    command, gibbs = cli.commands["forecast"], sb.KneeFade._methods["gibbs"]
    monkeypatch.setattr(sb, "__all__", [name for name in sb.__all__ if name != "prbs"])
    monkeypatch.delattr(sb.Forecast, "survival")
    monkeypatch.delattr(sb.Fit, "seed")
    monkeypatch.setitem(sb.KneeFade._methods, "gibbs", [name for name in gibbs if name != "thin"])
    monkeypatch.setattr(command, "params", [p for p in command.params if p.name != "threshold"])
    monkeypatch.setattr(sb.load, "__signature__", inspect.Signature(), raising=False)
    assert set(broken(released, interface())) >= {
        "stanbat: prbs is gone",
        "RegenerationForecast.survival() is gone",
        "CircuitFit: .seed is gone",
        "KneeFade gibbs options: thin is gone",
        "$ stanbat forecast --threshold is gone",
        "stanbat.load(): path is gone, has moved or has another default",
    }


@pytest.mark.parametrize(
    ("now", "works"),
    [
        ("data level=0.9 extra=1 *seed=None *more=2 **", True),
        ("data=None level=0.9 *seed=None **", True),
        ("level=0.9 data=None *seed=None **", False),
        ("data extra=1 level=0.9 *seed=None **", False),
        ("table level=0.9 *seed=None **", False),
        ("data level=0.8 *seed=None **", False),
        ("data level *seed=None **", False),
        ("data *level=0.9 *seed=None **", False),
        ("data level=0.9 *seed=None *more **", False),
        ("data level=0.9 **", False),
        ("data level=0.9 *seed=None", False),
    ],
)
def test_which_changes_of_a_signature_break_a_call(now, works):
    assert any(broken_calls(["data", "level=0.9", "*seed=None", "**"], now.split())) != works
