"""The prior for each context's lift: a hierarchical regression on the parts of its name.

A lift is normal about a sum of one effect for each part, as in `city+site`, and each part's
variance is learned. That is the paper's covariate vector, with its regularisation.
"""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..outcomes.pooling import Prior, pool
from ..rules.rules import UNSEEN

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


def regress(
    lift: np.ndarray,
    variance: np.ndarray,
    features: Features,
    centre: float,
    centre_sd: float,
    spread: float,
) -> Prior:
    """As `pool`, with the parts' variances by MacKay's fixed point for the marginal likelihood."""
    prior, parts = pool(lift, variance, centre, centre_sd, spread), features.levels.shape[1]
    if parts == 0:
        return prior
    # The contexts' whole spread is first guessed to lie equally in each part, and in none.
    start = between = prior.between / (parts + 1)
    part_variance = np.full(parts, start)
    for _ in range(_ITERATIONS):
        unknown = (features.levels == 0) @ part_variance
        priors = np.append(part_variance[features.part], centre_sd**2)
        effect, effect_variance, mean, error = _leave_one_out(
            lift - centre, variance + between + unknown, features.levels, priors
        )
        residual = lift - centre - mean
        between = pool(residual, variance + error + unknown, 0.0, 1e-6 * spread, start**0.5).between
        prior = Prior(centre + mean, error + unknown + between, between)
        squares = np.bincount(features.part, effect[:-1] ** 2)
        freedom = np.bincount(features.part, 1 - (effect_variance / priors)[:-1])
        part_variance = (squares + _START_WEIGHT * start) / (np.maximum(freedom, 0) + _START_WEIGHT)
    return prior


def _leave_one_out(
    lift: np.ndarray, variance: np.ndarray, levels: np.ndarray, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Ridge regression's effects, and each context's prediction from the others, with variances.

    The last effect is the intercept.
    """
    size, weight = len(priors) + 1, 1 / variance
    columns = np.c_[levels, np.full(len(lift), size - 1)]
    pairs = (columns[:, :, None] * size + columns[:, None, :]).reshape(len(lift), -1)
    gram = np.bincount(pairs.ravel(), weight.repeat(pairs.shape[1]), size**2).reshape(size, size)
    covariance = np.zeros((size, size))
    covariance[1:, 1:] = np.linalg.inv(gram[1:, 1:] + np.diag(1 / priors))
    sums = np.bincount(columns.ravel(), (weight * lift).repeat(columns.shape[1]), size)
    effect = covariance @ sums
    error = covariance.ravel()[pairs].sum(axis=1)
    others = np.maximum(1 - weight * error, 1e-9)
    mean = (effect[columns].sum(axis=1) - (1 - others) * lift) / others
    return effect[1:], covariance.diagonal()[1:], mean, error / others
