"""The CmdStan engine.

cmdstanpy can stop neither its compiler nor its chains, so it runs in a child process.
"""

from __future__ import annotations

import hashlib
import logging
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from stanbat.core.errors import EngineError
from stanbat.core.progress import progress_bar
from stanbat.stan import child, embedded, installation
from stanbat.stan.job import FIRST_STEP, REFRESH, IterationCounter, Job, Output

_SUFFIX = ".exe" if sys.platform == "win32" else ""


def version() -> str:
    return f"CmdStan {installation.find().version}"


def _cache_folder(fallback: Path) -> Path:
    """`$STANBAT_CACHE` or the user's cache folder; if that is read-only, nothing is cached."""
    folder = Path(os.environ.get("STANBAT_CACHE") or platformdirs.user_cache_dir("stanbat"))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.absolute() if folder.is_dir() and os.access(folder, os.W_OK) else fallback


def _cache_key(code: str, cmdstan: installation.Installation) -> str:
    local = cmdstan.path / "make" / "local"
    flags = local.read_text(errors="replace") if local.is_file() else ""
    parts = [code, str(cmdstan.path.resolve()), cmdstan.version, flags, platform.machine()]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]


def _other_engine() -> str:
    advice = " To do without a compiler, pass engine='embedded' (--engine embedded)."
    return advice if embedded.installed() else ""


def _run_worker(
    task: str, request: dict[str, Any], folder: Path, on_line: Callable[[str], object]
) -> None:
    home = str(installation.find().path)
    if (failure := child.run(task, request, folder, on_line, CMDSTAN=home)) is not None:
        raise EngineError(
            f"CmdStan could not {task} this model.{_other_engine()} CmdStan's last output:\n"
            f"{failure}"
        )


def _executable(code: str, folder: Path, progress: bool) -> Path:
    name = f"model-{_cache_key(code, installation.find())}{_SUFFIX}"
    target = _cache_folder(folder) / name
    if not target.is_file():
        logging.getLogger("stanbat").warning(
            "CmdStan is compiling this model. That can take minutes, and is done once.%s",
            _other_engine(),
        )
        with progress_bar("Compiling", 1, progress) as advance:
            request = {"code": code, "executable": str(target)}
            _run_worker("compile", request, folder, lambda line: advance(0))
            advance(1)
    return target


def fill_cache(code: str, progress: bool) -> None:
    with child.scratch() as folder:
        _executable(code, folder, progress)


def sample(job: Job, label: str, progress: bool) -> Output:
    with child.scratch() as folder:
        request = {
            "executable": str(_executable(job.code, folder, progress)),
            "keep": job.keep,
            "arguments": {
                "data": job.data,
                "inits": job.inits,
                "chains": len(job.inits),
                "parallel_chains": job.parallel_chains,
                "seed": job.seed,
                "iter_warmup": job.warmup,
                "iter_sampling": job.draws * job.thin,
                "thin": job.thin,
                "adapt_engaged": not job.fixed_step,
                "adapt_delta": None if job.fixed_step else job.target_accept,
                "max_treedepth": job.max_depth,
                "step_size": job.fixed_step or FIRST_STEP,
                "refresh": REFRESH,
            },
        }
        with progress_bar(label, job.iterations, progress) as advance:
            _run_worker("sample", request, folder, IterationCounter(advance).read)
        return child.draws_in(folder)
