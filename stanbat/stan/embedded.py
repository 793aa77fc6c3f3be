"""The embedded engine: stanli, which interprets a Stan program and needs no C++ build."""

from __future__ import annotations

import contextlib
import io
import threading
from functools import lru_cache
from importlib import metadata

import numpy as np

from stanbat.core.errors import EngineError
from stanbat.core.progress import progress_bar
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


def version() -> str:
    return f"stanli {metadata.version('stanli')}"


@lru_cache(maxsize=16)
def _compiled(code: str) -> str:
    """A fit runs its program at least twice, with other data."""
    import stanli

    return str(stanli.stan_to_mir(code))


def sample(job: Job, label: str, progress: bool) -> Output:
    import stanli

    try:
        with contextlib.ExitStack() as stack:
            advance = stack.enter_context(progress_bar(label, job.iterations, progress))
            if progress:
                stack.enter_context(_STDOUT)
                stack.enter_context(contextlib.redirect_stdout(_Console(IterationCounter(advance))))
            model = stanli.Model(mir=_compiled(job.code), data=job.data)
            fit = model.sample(
                chains=len(job.inits),
                inits=np.array([model.unconstrain(start) for start in job.inits]),
                seed=job.seed,
                warmup=job.warmup,
                samples=job.draws * job.thin,
                thin=job.thin,
                delta=job.target_accept,
                max_depth=job.max_depth,
                metric=job.metric,
                step_size=job.fixed_step or FIRST_STEP,
                adapt_engaged=not job.fixed_step,
                parallel_chains=job.parallel_chains,
                refresh=REFRESH if progress else 0,
            )
    except (RuntimeError, ValueError) as error:
        raise EngineError(f"Stan could not sample this model: {error}") from error
    stats = {name: fit[name].reshape(len(job.inits), -1) for name in STATS}
    return {name: fit.draws(name) for name in job.keep} | stats
