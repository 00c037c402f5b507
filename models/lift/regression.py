"""The prior for each context's lift: a hierarchical regression on the parts of its name.

A lift is normal about a sum of one effect for each part, as in `city+site`, and each part's
variance is learned. That is the paper's covariate vector, with its regularisation. One more
covariate has a slope: how far the bidder's first bids lay over the context's prices.
"""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..rules.rules import UNSEEN
from .draws import normals
from .pooling import pool

_MAX_PARTS, _MAX_LEVELS = 8, 1000
_ITERATIONS, _START_WEIGHT = 8, 0.05


class Features(NamedTuple):
    levels: np.ndarray
    """[context, part]: the number of its level from 1, or 0 where it has none that others share."""
    part: np.ndarray
    """[level]: which part it is of."""


@lru_cache(16)
def features_of(contexts: tuple[str, ...]) -> Features:
    pieces = [list(enumerate(context.split("+")[:_MAX_PARTS])) for context in contexts]
    counts = Counter(piece for own in pieces for piece in own).most_common(_MAX_LEVELS)
    named = len(contexts) - (UNSEEN in contexts)
    common = [piece for piece, count in counts if 1 < count < named]
    shared = {piece: number for number, piece in enumerate(common, 1)}
    parts, part = np.unique([position for position, _ in shared], return_inverse=True)
    levels = [[shared.get(own[p], 0) if p < len(own) else 0 for p in parts] for own in pieces]
    return Features(np.array(levels, int).reshape(len(contexts), len(parts)), part)


class Regression(NamedTuple):
    centres: np.ndarray
    """[context, draw]: the mean of its prior, from the posterior of the effects."""
    variance: np.ndarray
    """[context]: of its lift about that."""


class _Ridge(NamedTuple):
    effects: np.ndarray
    covariance: np.ndarray
    others: np.ndarray
    """[context]: what the other contexts predict of it."""
    error: np.ndarray
    """[context]: the variance of that."""


def regress(
    lift: np.ndarray,
    variance: np.ndarray,
    features: Features,
    covariate: np.ndarray,
    centre_sd: float,
    spread: float,
    rng: np.random.Generator,
) -> Regression:
    """`lift` is measured from the mean's own prior. The rest is as for `pool`.

    The parts' variances are by MacKay's fixed point for the marginal likelihood.
    """
    parts, levels = features.levels.shape[1], len(features.part)
    columns = np.c_[features.levels, np.full((len(lift), 2), [levels + 1, levels + 2])]
    values = np.c_[features.levels > 0, covariate, np.ones(len(lift))]
    # The contexts' whole spread is first guessed to lie equally in each part, and in none.
    start = between = pool(lift, variance, 0.0, centre_sd, spread).between / (parts + 1)
    part_variance = np.full(parts, start)

    def fit() -> tuple[_Ridge, np.ndarray, np.ndarray]:
        unknown = (features.levels == 0) @ part_variance
        priors = np.r_[1.0, part_variance[features.part], spread**2, centre_sd**2]
        return _ridge(lift, variance + between + unknown, columns, values, priors), unknown, priors

    ridge, unknown, priors = fit()
    for _ in range(_ITERATIONS if parts else 1):
        noise = variance + ridge.error + unknown
        between = pool(lift - ridge.others, noise, 0.0, 1e-6 * spread, start**0.5).between
        squares = np.bincount(features.part, ridge.effects[1:-2] ** 2)
        freedom = np.bincount(features.part, 1 - (ridge.covariance.diagonal() / priors)[1:-2])
        part_variance = (squares + _START_WEIGHT * start) / (np.maximum(freedom, 0) + _START_WEIGHT)
        ridge, unknown, priors = fit()
    effects = ridge.effects[:, None] + np.linalg.cholesky(ridge.covariance) @ normals(
        rng, len(priors)
    )
    centres = sum(
        value[:, None] * effects[column] for column, value in zip(columns.T, values.T, strict=True)
    )
    return Regression(np.asarray(centres), between + unknown)


def to_zero_mean(
    lift: np.ndarray,
    noise: np.ndarray,
    centres: np.ndarray,
    variance: np.ndarray,
    share: np.ndarray,
) -> np.ndarray:
    """[context]: how each posterior moves, given that their mean by `share` is zero.

    The system knows that mean better than the contexts do, whose noise it has partly explained.
    """
    kept = variance / (variance + noise)
    draws = centres + kept[:, None] * (lift[:, None] - centres)
    means = draws.mean(axis=1)
    draws -= means[:, None]
    with_mean = (draws * (share @ draws)).mean(axis=1) + share * (1 - kept) * variance
    return -divide(share @ means, share @ with_mean) * with_mean


def _ridge(
    lift: np.ndarray,
    variance: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    priors: np.ndarray,
) -> _Ridge:
    """Each context has `values` in a few `columns` of the design matrix, and zeros elsewhere."""
    size, weight = len(priors), 1 / variance
    pairs = (columns[:, :, None] * size + columns[:, None, :]).reshape(len(lift), -1)
    products = (values[:, :, None] * values[:, None, :]).reshape(len(lift), -1)
    gram = np.bincount(pairs.ravel(), (weight[:, None] * products).ravel(), size**2)
    covariance = np.linalg.inv(gram.reshape(size, size) + np.diag(1 / priors))
    sums = np.bincount(columns.ravel(), ((weight * lift)[:, None] * values).ravel(), size)
    effects = covariance @ sums
    error = (covariance.ravel()[pairs] * products).sum(axis=1)
    # Each context is left out of its own prediction, or its data would count twice.
    left = np.maximum(1 - weight * error, 1e-9)
    others = ((effects[columns] * values).sum(axis=1) - (1 - left) * lift) / left
    return _Ridge(effects, covariance, others, error / left)
