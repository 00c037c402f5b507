"""The posterior is held as draws. Those at one place belong together, across the whole account."""

import numpy as np

from ..base.hashing import hash_names, seeds

CHAINS, DRAWS = 2, 384
"""The second chain's normals are the first's negated, which cancels most of a mean's error."""


def rng_for(seed: int, name: str, time_ms: int) -> np.random.Generator:
    """No draw depends on which key ran first."""
    return np.random.default_rng(int(seeds(seed, hash_names([name]), np.array([time_ms]))[0]))


def normals(rng: np.random.Generator, rows: int) -> np.ndarray:
    """[row, draw]"""
    first = rng.standard_normal((rows, DRAWS // CHAINS))
    return np.hstack([first, -first])


def interval(draws: np.ndarray) -> np.ndarray:
    """[(mean, low, high), ...] of draws on the last axis. The ends hold 90%, and the mean."""
    mean, (low, high) = draws.mean(axis=-1), np.quantile(draws, [0.05, 0.95], axis=-1)
    return np.array([mean, np.minimum(low, mean), np.maximum(high, mean)])
