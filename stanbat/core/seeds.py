"""One seed, and an independent random stream for each use of it."""

from __future__ import annotations

import secrets
import zlib

import numpy as np

from stanbat.core.errors import check_count


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the result can record."""
    return secrets.randbits(31) if seed is None else check_count("seed", seed, 0, 2**63 - 1)


def stream(seed: int, *purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])
