"""Running `worker.py` in a process group and a temporary folder of its own.

Ending the one and removing the other leaves nothing behind, however the run ends.
"""

from __future__ import annotations

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from stanbat.core.clock import check_time
from stanbat.stan.job import Output
from stanbat.stan.worker import HEARTBEAT, end_tree

_WORKER = Path(__file__).with_name("worker.py")
_PATIENCE = 0.1  # seconds between looks at the clock, while the worker is silent


@contextmanager
def scratch() -> Iterator[Path]:
    """A temporary folder, with no space in its path if possible, since make cannot take one."""
    roots = [tempfile.gettempdir(), "/tmp", "/var/tmp"]
    plain = [root for root in roots if " " not in root and os.access(root, os.W_OK)]
    root = (plain or roots)[0]
    # On Windows a chain that was just killed may still hold its file.
    with tempfile.TemporaryDirectory("", "stanbat-", root, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _lines(output: Iterable[str]) -> Iterator[str]:
    """Read by a thread, since not every system can wait on a pipe for a limited time."""
    waiting: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        with suppress(ValueError, OSError):  # the pipe is closed when a run is stopped
            for line in output:
                waiting.put(line.replace(HEARTBEAT, ""))
        waiting.put("")

    threading.Thread(target=read, daemon=True).start()
    while True:
        with suppress(queue.Empty):
            if not (line := waiting.get(timeout=_PATIENCE)):
                return
            yield line
        check_time()


def run(
    task: str, request: dict[str, Any], folder: Path, on_line: Callable[[str], object], **env: str
) -> str | None:
    """None if all went well, and otherwise the worker's last output."""
    (folder / "request.json").write_text(json.dumps(request, default=lambda a: a.tolist()))
    tail: deque[str] = deque(maxlen=25)
    with subprocess.Popen(
        [sys.executable, "-u", "-P", str(_WORKER), task, str(folder)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        env=os.environ | env | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)),
        start_new_session=True,
    ) as process:
        try:
            for line in _lines(process.stdout or ()):
                tail.append(line)
                on_line(line)
            status = process.wait()
        finally:
            end_tree(process.pid)
    return "".join(tail) if status else None


def draws_in(folder: Path) -> Output:
    with np.load(folder / "draws.npz") as draws:
        return dict(draws)
