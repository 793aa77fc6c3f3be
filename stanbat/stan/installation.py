"""Finding CmdStan, and saying why it cannot be used."""

from __future__ import annotations

import os
import re
import shutil
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from stanbat.core.errors import EngineError

OLDEST = (2, 35)
OLDEST_FOR_CMDSTANPY_2 = (2, 37)
_INSTALL = "`python -m cmdstanpy.install_cmdstan`"


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", text)[:3])


def _folder() -> Path:
    """Where cmdstanpy looks: `$CMDSTAN`, or the newest in `~/.cmdstan`."""
    if named := os.environ.get("CMDSTAN"):
        return Path(named).expanduser().absolute()
    found = [p for p in Path("~/.cmdstan").expanduser().glob("cmdstan-*") if p.is_dir()]
    if not found:
        raise EngineError(
            f"CmdStan is not installed. Install it with {_INSTALL}, or set the CMDSTAN "
            "environment variable to its folder."
        )
    return max(found, key=lambda path: _numbers(path.name))


def find() -> Installation:
    """The CmdStan to use, or an error that says what is wrong with it."""
    path = _folder()
    try:
        makefile = (path / "makefile").read_text(errors="replace")
    except OSError:
        makefile = ""
    match = re.search(r"^CMDSTAN_VERSION\s*:=\s*(\S+)", makefile, re.MULTILINE)
    if not match or not any((path / "bin").glob("stanc*")):
        raise EngineError(
            f"{path} is not a built CmdStan. Point the CMDSTAN environment variable at one, "
            f"run `make build` there, or install one with {_INSTALL}."
        )
    version = _numbers(match[1])
    if version < OLDEST:
        raise EngineError(
            f"CmdStan {match[1]} at {path} is too old: stanbat needs {OLDEST[0]}.{OLDEST[1]} or "
            f"newer. Install one with {_INSTALL}."
        )
    wrapper = metadata.version("cmdstanpy")
    if version < OLDEST_FOR_CMDSTANPY_2 and _numbers(wrapper)[0] >= 2:
        raise EngineError(
            f"CmdStan {match[1]} at {path} is too old for cmdstanpy {wrapper}, which needs 2.37. "
            f"Install a newer one with {_INSTALL}, or `pip install 'cmdstanpy<2'`."
        )
    finds_rtools = sys.platform == "win32" and _numbers(wrapper)[0] >= 2  # and its make with it
    makes = [os.environ.get("MAKE", "make"), "mingw32-make"]
    if not (finds_rtools or any(shutil.which(make) for make in makes)):
        raise EngineError(
            "CmdStan needs `make` and a C++ compiler, and `make` is not on the PATH. Install them; "
            "on Windows, both come with RTools."
        )
    return Installation(path, match[1])
