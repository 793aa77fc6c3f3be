"""The options that spread a command's fits over processes or machines."""

from __future__ import annotations

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import click

from stanbat.cli.shared import FILE, stacked
from stanbat.core.errors import EngineError, OptionError

_PATIENCE = 10  # seconds, for a scheduler to answer
_MOST_ON_WINDOWS = 61  # processes in one pool

worker_options = stacked(
    click.option("--jobs", type=click.IntRange(1), help="Fit in this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Fit on the Dask cluster at this address."),
    click.option("--resume", type=FILE, help="Keep finished fits in this folder, and reuse them."),
)


def _client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise EngineError("--scheduler needs Dask. Install stanbat's extra named dask.") from None
    try:
        return distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EngineError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    """An executor, or None for this process. On Ctrl-C the processes end with their fits."""
    if jobs is not None and scheduler is not None:
        raise OptionError("Give --jobs or --scheduler, not both.")
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client
    elif jobs is None or jobs == 1:
        yield None
    else:
        jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
        others = set(multiprocessing.active_children())
        deaf = (signal.SIGINT, signal.SIG_IGN)
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), signal.signal, deaf)
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
