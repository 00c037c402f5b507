"""Learns, for each arm, how long conversions take to arrive.

The curve is piecewise: a bin's share is its conversions over the auctions that have lived through
it. Delays are counted from when the auction settled, and the first bin holds those known by then.
"""

from dataclasses import dataclass

import numpy as np

from ..base.rules import Rules

_SHARES_OF_WINDOW = np.array([0, *2.0 ** np.arange(-13, -2), 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1])
_SHARES_OF_LATENESS = np.array([1 / 64, 1 / 16, 1 / 4, 1])
WINDOW_BINS = len(_SHARES_OF_WINDOW)
"""The bins after these hold only conversions that were reported late."""

_DRAWS = 96
_FLAT_PRIOR, _POOLED_PRIOR = 2.0, 6.0
"""In conversions: the pull of the arms' common curve to a flat one, and of each arm's to that."""


def delay_edges(rules: Rules) -> np.ndarray:
    """Each bin's upper edge."""
    late = rules.window_ms + max(rules.lateness_ms, 1000) * _SHARES_OF_LATENESS
    return np.concatenate([rules.window_ms * _SHARES_OF_WINDOW, late])


def delay_bin(delay_ms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[:-1], delay_ms)


@dataclass(frozen=True)
class Delays:
    shares: np.ndarray
    """[arm, bin]: the share of the window's conversions that arrives in each bin."""
    exposure: np.ndarray
    """[context, arm]: weighted auctions, each counted as the share that it has had time for."""
    covariance: np.ndarray
    """[context, arm, arm]: of the errors in log exposure."""
    stands_for: np.ndarray
    """[arm, bin]: 1 for a bin that is measured, more if the tail is drawn from it, and else 0."""


def ignore_delays(at_risk: np.ndarray) -> Delays:
    """Counts every auction as complete."""
    contexts, _, bins = at_risk.shape
    shares = np.tile(np.arange(bins) == 0, (2, 1)).astype(float)
    return Delays(shares, at_risk[..., 0], np.zeros((contexts, 2, 2)), np.zeros((2, bins)))


def fit_delays(
    at_risk: np.ndarray,
    arrived: np.ndarray,
    orders: np.ndarray,
    scale: np.ndarray,
    edges: np.ndarray,
    rng: np.random.Generator,
) -> Delays:
    """`arrived` [arm, bin] and `orders` [context, arm] are weighted. `scale` [arm] undoes that."""
    counts = np.maximum(arrived, 0) / scale[:, None]
    risk = at_risk.sum(axis=0) / scale[:, None]
    shares = _draw_shares(counts, risk, edges, rng)[0].mean(axis=0)

    # A context that converts more stands for more of the auctions at risk. Without this, a busy
    # newcomer would make conversions look quick.
    exposure = np.einsum("cak,ak->c", at_risk, shares)
    rate = (orders.sum() + 1e-9) / (exposure.sum() + 1e-9)
    prior = 5 * scale.mean()
    relative = (orders.sum(axis=1) + prior) / (rate * exposure + prior)
    risk = np.einsum("c,cak->ak", relative, at_risk) / scale[:, None]

    draws, seen = _draw_shares(counts, risk, edges, rng)
    shares = draws.mean(axis=0)
    exposure = np.einsum("cak,ak->ca", at_risk, shares)
    drawn = np.matmul(at_risk.transpose(1, 0, 2), draws.transpose(1, 2, 0)).transpose(1, 0, 2)
    errors = np.log(np.maximum(drawn, 1e-3 * exposure[..., None]) + 1e-12)
    errors -= errors.mean(axis=2, keepdims=True)
    recent, tail = _last_doubling(seen, edges), shares[:, ~seen].sum(axis=1)
    stands_for = seen + recent * (tail / (shares @ recent + 1e-9))[:, None]
    return Delays(shares, exposure, errors @ errors.transpose(0, 2, 1) / _DRAWS, stands_for)


def _draw_shares(
    counts: np.ndarray, risk: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior draws [draw, arm, bin] of the shares, and which bins were measured."""
    all_counts, all_risk = counts.sum(axis=0), risk.sum(axis=0) + 1e-9
    rate = (all_counts.sum() + 0.5) / all_risk[0]
    seen = (all_risk >= 0.05 * all_risk[0]) | (all_risk * rate >= 20)
    flat = seen & (np.arange(len(seen)) < WINDOW_BINS)
    pooled = seen * (all_counts + _FLAT_PRIOR * flat / flat.sum()) / (all_risk + _FLAT_PRIOR / rate)
    pooled /= pooled.sum()
    arm_rate = (counts.sum(axis=1) + 0.5) / (risk @ pooled + 0.5 / rate)
    shape = seen * (counts + _POOLED_PRIOR * pooled)
    exposure = risk + _POOLED_PRIOR / arm_rate[:, None]
    mass = rng.standard_gamma(shape, (_DRAWS, *shape.shape)) + 1e-12 * (np.arange(len(seen)) == 0)
    # Draws are for the spread alone. Their mean is known, and need carry no noise.
    mass *= (shape + 1e-12) / exposure / (mass.mean(axis=0) + 1e-12)
    _extend(mass, seen, edges)
    return mass / mass.sum(axis=2, keepdims=True), seen


def _extend(mass: np.ndarray, seen: np.ndarray, edges: np.ndarray) -> None:
    """Fills in the bins that a young campaign has not reached.

    Each doubling of the delay is taken to hold a fixed fraction of the one before, and that
    fraction may be anything from 0 to 1. Both arms share it, so buying that is common to them
    still cancels.
    """
    last = int(np.flatnonzero(seen)[-1])
    if last == 0 or last >= WINDOW_BINS - 1:
        return
    recent = _last_doubling(seen, edges)
    doublings = np.log2(edges[last:WINDOW_BINS] / edges[last])
    fraction = (np.arange(_DRAWS)[:, None] + 0.5) / _DRAWS
    tail = np.diff(doublings) * fraction ** doublings[1:]
    mass[..., last + 1 : WINDOW_BINS] = mass[..., recent].sum(axis=2, keepdims=True) * tail[:, None]


def _last_doubling(seen: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return seen & (edges > 0.6 * edges[seen][-1])
