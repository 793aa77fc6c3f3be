"""One progress bar for all long work."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stanbat.core.clock import check_time, watched

Advance = Callable[[int], object]


@contextmanager
def progress_bar(label: str, total: int, show: bool) -> Iterator[Advance]:
    """Yields a function that adds finished steps, and stops a fit whose time is up.

    The bar goes to stderr, or to a notebook.
    """
    with watched(label, total):
        if not show:
            yield check_time
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without ipywidgets gets a text bar
            from tqdm.auto import tqdm
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        with tqdm(desc=label, total=total, bar_format=layout, mininterval=0.3) as bar:

            def advance(steps: int) -> None:
                bar.update(steps)
                check_time(steps)

            yield advance
