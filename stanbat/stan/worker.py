"""The child process that calls an engine: `worker.py TASK FOLDER`. See `child.py`."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

FULL_PRECISION = 17  # digits that bring a double back exactly
HEARTBEAT = "\0"
_BEAT = 0.1  # seconds
_ENDING = threading.Lock()


def end_tree(pid: int) -> None:
    """Kills a worker, and the compiler or chains that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _end_if_orphaned(folder: Path) -> None:
    """Nothing can be written once the parent has died, even by a signal that it cannot catch.

    To wait for standard input to close would be simpler, but on Windows a thread that waits there
    makes `import numpy` hang.
    """
    with _ENDING:
        try:
            os.write(1, HEARTBEAT.encode())
        except OSError:
            with suppress(OSError):  # so that a chain which starts now has nowhere to write
                folder = folder.rename(folder.with_suffix(".gone"))
            shutil.rmtree(folder, ignore_errors=True)
            end_tree(os.getpid())
            os._exit(1)


def _watch_parent(folder: Path) -> None:
    while True:
        _end_if_orphaned(folder)
        time.sleep(_BEAT)


def compile_model(request: dict[str, Any], folder: Path) -> None:
    import cmdstanpy
    import filelock

    target = Path(request["executable"])
    with filelock.FileLock(target.with_suffix(".lock")):
        if target.is_file():  # another process compiled it while this one waited
            return
        source = folder / "model.stan"
        source.write_text(request["code"], "utf-8")
        staged = target.with_suffix(".part")
        shutil.copy(cmdstanpy.compile_stan_file(source), staged)
        os.replace(staged, target)


def sample(request: dict[str, Any], folder: Path) -> None:
    import cmdstanpy
    import numpy as np

    fit = cmdstanpy.CmdStanModel(exe_file=request["executable"]).sample(
        **request["arguments"],
        output_dir=str(folder),
        sig_figs=FULL_PRECISION,
        show_console=True,
        show_progress=False,
    )
    draws: dict[str, Any] = {name: values.T for name, values in fit.method_variables().items()}
    for name in request["keep"]:
        values = fit.stan_variable(name)
        draws[name] = values.reshape(fit.chains, -1, *values.shape[1:])
    np.savez(folder / "draws.npz", **draws)


def stanli_draws(request: dict[str, Any]) -> dict[str, Any]:
    """A fit with no time limit calls this in its own process."""
    import numpy as np
    import stanli

    model = stanli.Model(mir=request["mir"], data=request["data"])
    inits = np.array([model.unconstrain(start) for start in request["inits"]])
    fit = model.sample(chains=len(inits), inits=inits, **request["arguments"])
    stats = {name: fit[name].reshape(len(inits), -1) for name in request["stats"]}
    return {name: fit.draws(name) for name in request["keep"]} | stats


def interpret(request: dict[str, Any], folder: Path) -> None:
    import numpy as np

    np.savez(folder / "draws.npz", **stanli_draws(request))


def main(task: str, folder: Path) -> None:
    threading.Thread(target=_watch_parent, args=(folder,), daemon=True).start()
    request = json.loads((folder / "request.json").read_text())
    try:
        {"compile": compile_model, "sample": sample, "interpret": interpret}[task](request, folder)
    except (RuntimeError, ValueError, OSError) as error:
        sys.exit(str(error))
    finally:
        _end_if_orphaned(folder)  # the task may fail on its closed output before the watcher wakes


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
