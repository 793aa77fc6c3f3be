"""The embedded engine: stanli, which interprets a Stan program and needs no C++ build."""

from __future__ import annotations

import contextlib
import io
import threading
from functools import lru_cache
from importlib import metadata, util
from typing import Any

from stanbat.core import clock
from stanbat.core.errors import EngineError
from stanbat.core.progress import progress_bar
from stanbat.stan import child, worker
from stanbat.stan.job import FIRST_STEP, REFRESH, STATS, IterationCounter, Job, Output

# stanli reports progress only by printing, and stdout can be lent to one run at a time.
_STDOUT = threading.Lock()


class _Console(io.StringIO):
    def __init__(self, counter: IterationCounter) -> None:
        super().__init__()
        self._counter = counter

    def write(self, text: str) -> int:
        self._counter.read(text)
        return len(text)


def installed() -> bool:
    return util.find_spec("stanli") is not None


def version() -> str:
    return f"stanli {metadata.version('stanli')}"


@lru_cache(maxsize=16)
def _compiled(code: str) -> str:
    """A fit runs its program at least twice, with other data."""
    import stanli

    return str(stanli.stan_to_mir(code))


def _here(request: dict[str, Any], counter: IterationCounter, progress: bool) -> Output:
    if not progress:
        return worker.stanli_draws(request)
    with _STDOUT, contextlib.redirect_stdout(_Console(counter)):
        return worker.stanli_draws(request)


def _in_child(request: dict[str, Any], counter: IterationCounter) -> Output:
    """stanli stops for nothing but Ctrl-C in the main thread, so a time limit needs a process."""
    with child.scratch() as folder:
        if (failure := child.run("interpret", request, folder, counter.read)) is not None:
            said = [line for line in failure.splitlines() if not line.startswith("Chain [")]
            raise RuntimeError("\n".join(said) or "its process was ended")
        return child.draws_in(folder)


def sample(job: Job, label: str, progress: bool) -> Output:
    limited = clock.limited()
    try:
        request = {
            "mir": _compiled(job.code),
            "data": job.data,
            "inits": job.inits,
            "keep": job.keep,
            "stats": list(STATS),
            "arguments": {
                "seed": job.seed,
                "warmup": job.warmup,
                "samples": job.draws * job.thin,
                "thin": job.thin,
                "delta": job.target_accept,
                "max_depth": job.max_depth,
                "step_size": job.fixed_step or FIRST_STEP,
                "adapt_engaged": not job.fixed_step,
                "parallel_chains": job.parallel_chains,
                "refresh": REFRESH if progress or limited else 0,
            },
        }
        with progress_bar(label, job.iterations, progress) as advance:
            counter = IterationCounter(advance)
            return _in_child(request, counter) if limited else _here(request, counter, progress)
    except (RuntimeError, ValueError) as error:
        raise EngineError(f"Stan could not sample this model: {error}") from error
