"""Independent jobs, run here or on an executor. One that fails loses nothing but itself."""

from __future__ import annotations

import hashlib
import json
import pkgutil
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
from threadpoolctl import threadpool_limits

from stanbat.core.errors import (
    ConvergenceWarning,
    EngineError,
    OptionError,
    StanbatError,
    StorageError,
)
from stanbat.core.files import PathLike, write_text
from stanbat.core.model import Model, model_to_dict
from stanbat.core.progress import progress_bar
from stanbat.core.seeds import resolve_seed

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")
Executor = Any  # a concurrent.futures.Executor, or a Dask client


@dataclass(frozen=True)
class Job(Generic[Result]):
    """`work(table, *arguments)`."""

    work: Callable[..., Result]
    table: pd.DataFrame
    arguments: tuple[Any, ...]

    def digest(self) -> str | None:
        """None if it runs the user's own code, in which a change could not be seen."""
        arguments = tuple(model_to_dict(a) if isinstance(a, Model) else a for a in self.arguments)
        said = repr((metadata.version("stanbat"), self.work.__name__, list(self.table), arguments))
        if " at 0x" in said or any(callable(a) or hasattr(a, "fit") for a in arguments):
            return None
        rows = pd.util.hash_pandas_object(self.table, index=False).to_numpy().tobytes()
        return hashlib.sha256(said.encode() + rows).hexdigest()[:24]


@dataclass(frozen=True)
class Shelf(Generic[Result]):
    """How results are kept in a folder. `write` leaves a whole file or none."""

    suffix: str
    write: Callable[[Result, Path], object]
    read: Callable[[Path], Result]


def _folder(resume: PathLike) -> Path:
    folder = Path(resume).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot keep results in {resume}: {error.strerror}.") from error
    return folder


def lasting_seed(seed: int | None, resume: PathLike | None) -> int:
    """With no seed given, a batch that is resumed takes the one that it began with."""
    if seed is not None or resume is None:
        return resolve_seed(seed)
    file = _folder(resume) / "stanbat-seed.json"
    with suppress(OSError, ValueError):
        return resolve_seed(json.loads(file.read_text()))
    seed = resolve_seed(None)
    write_text(file, json.dumps(seed))
    return seed


@contextmanager
def _quietly() -> Iterator[None]:
    """Both settings are the whole process's, so they are also made around a pool of threads."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)  # the batch says so, with the label
        yield


def _run(job: Job[Result]) -> Result:
    with _quietly():
        return job.work(job.table, *job.arguments)


def _closed(why: object) -> OptionError:
    return OptionError(f"The executor is closed ({why}). Open another.")


def _on_dask(client: Any) -> futures.Executor:
    """The scheduler unpacks every job, so it needs stanbat as the workers do."""
    if client.status == "closed":
        raise _closed("a Dask client")
    for who, run in (("scheduler", client.run_on_scheduler), ("workers", client.run)):
        try:
            run(pkgutil.resolve_name, f"{__name__}:__name__")
        except ImportError as error:
            raise EngineError(
                f"Dask's {who} cannot import stanbat ({error}). Install the same version of it "
                "where the scheduler runs, and on every worker."
            ) from None
        except (OSError, ValueError):  # a cluster may forbid the question, or lose a worker
            pass
    executor: futures.Executor = client.get_executor(pure=False)
    return executor


def _finished(
    jobs: Mapping[Key, Job[Result]], executor: Executor
) -> Generator[tuple[Key, Result | BaseException]]:
    if executor is None:
        for key, job in jobs.items():
            try:
                yield key, _run(job)
            except Exception as error:
                yield key, error
        return
    if hasattr(executor, "get_executor"):
        executor = _on_dask(executor)
    pending: dict[futures.Future[Result], Key] = {}
    try:
        for key, job in jobs.items():
            try:
                pending[executor.submit(_run, job)] = key
            except futures.BrokenExecutor as error:
                yield key, error
            except Exception as error:  # Dask is an extra, so its error is known by name
                if isinstance(error, RuntimeError) or type(error).__name__ == "ClosedClientError":
                    raise _closed(error) from error
                raise
        for future in futures.as_completed(list(pending)):
            stopped = futures.CancelledError() if future.cancelled() else future.exception()
            yield pending.pop(future), stopped or future.result()
    finally:
        for future in pending:
            future.cancel()


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, StanbatError) else f"{type(error).__name__}: {error}"


def run_jobs(
    jobs: Mapping[Key, Job[Result]],
    shelf: Shelf[Result] | None = None,
    *,
    label: str,
    executor: Executor,
    resume: PathLike | None = None,
    progress: bool,
) -> tuple[dict[Key, Result], dict[Key, BaseException]]:
    """The results and the failures, each in the order of `jobs`. If all fail, the first is raised.

    This process keeps the results, so workers need no shared disk.
    """
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise OptionError(
            f"executor must be a concurrent.futures executor or a Dask client; got {executor!r}."
        )
    results: dict[Key, Result] = {}
    failures: dict[Key, BaseException] = {}
    files = {}
    if shelf is not None and resume is not None:
        folder, digests = _folder(resume), {key: job.digest() for key, job in jobs.items()}
        files = {key: folder / (name + shelf.suffix) for key, name in digests.items() if name}
        for key, file in files.items():
            with suppress(OSError, ValueError):  # what is missing or damaged is done again
                results[key] = shelf.read(file)
    left = {key: job for key, job in jobs.items() if key not in results}
    with _quietly(), progress_bar(label, len(jobs), progress) as advance:
        advance(len(results))
        outcomes = _finished(left, executor)
        try:
            for key, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    failures[key] = outcome
                else:
                    results[key] = outcome
                    if shelf is not None and key in files:
                        shelf.write(outcome, files[key])
                advance(1)
        finally:
            outcomes.close()
    failures = {key: failures[key] for key in jobs if key in failures}
    if failures and not results:
        raise next(iter(failures.values()))
    return {key: results[key] for key in jobs if key in results}, failures
