"""A Gibbs sampler for order values: the paper's mixture of lognormals, on binned values.

In group g and component k, log value is normal with mean location[g] + offset[k] (the paper's
delta) and variance variance[k]. A bin holds a count and the mean and variance of its log values, so
a sweep costs the same however many orders there have been.
"""

import math

import numpy as np

from ..base.compiling import compiled
from ..base.draws import binomial, gamma, normal

OFFSET, VARIANCE, WEIGHT = range(3)
"""The rows of a `shape`, which has a column for each component."""
OFFSET_MEAN, OFFSET_VARIANCE, VARIANCE_SHAPE, VARIANCE_RATE, WEIGHT_COUNT = range(5)
"""The rows of a `prior`: a normal, an inverse gamma, and a Dirichlet."""
_HEIGHT, _CURVATURE, _ODDS = range(3)

# Under an unbounded inverse gamma the mean of a lognormal does not exist. A narrower
# component would lock on to one popular price or miss it, and no chain would cross between the two.
MIN_VARIANCE, MAX_VARIANCE = 0.1, 4.0


@compiled
def sample_mixture(
    bins: np.ndarray,
    location_prior: np.ndarray,
    prior: np.ndarray,
    location: np.ndarray,
    shape: np.ndarray,
    stream: np.ndarray,
    means: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """Runs the chain on from `location` and `shape`, which it updates.

    `bins` is [group, bin, (count, mean, variance)] and `location_prior` [group, (mean, variance)].
    Each sweep fills a row of `means` with each group's mean value, and one of `shapes`.
    """
    components = shape.shape[1]
    sums = np.empty((len(bins), components, 3))
    scratch = np.empty((3, components))
    for sweep in range(len(means)):
        _allocate(stream, bins, location, shape, sums, scratch)
        _draw_locations(stream, sums, location_prior, prior, location, shape)
        _draw_scales(stream, sums, prior, location, shape)
        for k in range(components):
            for row in range(3):
                shapes[sweep, row, k] = shape[row, k]
        for g in range(len(bins)):
            means[sweep, g] = 0.0
            for k in range(components):
                log_mean = location[g] + shape[OFFSET, k] + shape[VARIANCE, k] / 2
                means[sweep, g] += shape[WEIGHT, k] * math.exp(log_mean)


@compiled
def _allocate(
    stream: np.ndarray,
    bins: np.ndarray,
    location: np.ndarray,
    shape: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Deals each bin's orders to the components, and sums their count, log value and its square."""
    components = shape.shape[1]
    for k in range(components):
        scratch[_HEIGHT, k] = shape[WEIGHT, k] / math.sqrt(shape[VARIANCE, k])
        scratch[_CURVATURE, k] = 0.5 / shape[VARIANCE, k]
    for g in range(len(bins)):
        for k in range(components):
            sums[g, k, 0] = sums[g, k, 1] = sums[g, k, 2] = 0.0
        for b in range(bins.shape[1]):
            count, mean, variance = bins[g, b, 0], bins[g, b, 1], bins[g, b, 2]
            if count <= 0:
                break
            # Densities are taken over the first's exponential, which saves one and cannot all be 0.
            first = scratch[_CURVATURE, 0] * (mean - location[g] - shape[OFFSET, 0]) ** 2
            total = scratch[_ODDS, 0] = scratch[_HEIGHT, 0]
            for k in range(1, components):
                own = scratch[_CURVATURE, k] * (mean - location[g] - shape[OFFSET, k]) ** 2
                scratch[_ODDS, k] = scratch[_HEIGHT, k] * math.exp(min(first - own, 600.0))
                total += scratch[_ODDS, k]
            # Weighted counts are not whole, so whole orders are dealt and then scaled.
            left = max(np.floor(count + 0.5), 1.0)
            unit = count / left
            for k in range(components):
                is_last, chance = k == components - 1, scratch[_ODDS, k] / total
                dealt = left if is_last else binomial(stream, left, chance)
                left -= dealt
                total = max(total - scratch[_ODDS, k], 1e-300)
                sums[g, k, 0] += unit * dealt
                sums[g, k, 1] += unit * dealt * mean
                sums[g, k, 2] += unit * dealt * (mean * mean + variance)


@compiled
def _draw_locations(
    stream: np.ndarray,
    sums: np.ndarray,
    location_prior: np.ndarray,
    prior: np.ndarray,
    location: np.ndarray,
    shape: np.ndarray,
) -> None:
    groups, components = len(sums), shape.shape[1]
    # The data fix only location + offset. A last draw along that ridge keeps the chain moving.
    ridge_precision, ridge_sum = 0.0, 0.0
    for g in range(groups):
        precision = 1 / location_prior[g, 1]
        weighted_mean = precision * location_prior[g, 0]
        for k in range(components):
            precision += sums[g, k, 0] / shape[VARIANCE, k]
            weighted_mean += (sums[g, k, 1] - sums[g, k, 0] * shape[OFFSET, k]) / shape[VARIANCE, k]
        location[g] = _normal(stream, weighted_mean, precision)
        ridge_precision += 1 / location_prior[g, 1]
        ridge_sum += (location_prior[g, 0] - location[g]) / location_prior[g, 1]
    for k in range(components):
        precision = 1 / prior[OFFSET_VARIANCE, k]
        weighted_mean = precision * prior[OFFSET_MEAN, k]
        for g in range(groups):
            precision += sums[g, k, 0] / shape[VARIANCE, k]
            weighted_mean += (sums[g, k, 1] - sums[g, k, 0] * location[g]) / shape[VARIANCE, k]
        shape[OFFSET, k] = _normal(stream, weighted_mean, precision)
        ridge_precision += 1 / prior[OFFSET_VARIANCE, k]
        ridge_sum += (shape[OFFSET, k] - prior[OFFSET_MEAN, k]) / prior[OFFSET_VARIANCE, k]
    shift = _normal(stream, ridge_sum, ridge_precision)
    for g in range(groups):
        location[g] += shift
    for k in range(components):
        shape[OFFSET, k] -= shift


@compiled
def _draw_scales(
    stream: np.ndarray, sums: np.ndarray, prior: np.ndarray, location: np.ndarray, shape: np.ndarray
) -> None:
    total = 0.0
    for k in range(shape.shape[1]):
        count, squares = 0.0, 0.0
        for g in range(len(sums)):
            centre = location[g] + shape[OFFSET, k]
            count += sums[g, k, 0]
            squares += sums[g, k, 2] - centre * (2 * sums[g, k, 1] - centre * sums[g, k, 0])
        rate, variance = prior[VARIANCE_RATE, k] + max(squares, 0.0) / 2, 0.0
        for _ in range(16):
            variance = rate / gamma(stream, prior[VARIANCE_SHAPE, k] + count / 2)
            if MIN_VARIANCE <= variance <= MAX_VARIANCE:
                break
        shape[VARIANCE, k] = min(max(variance, MIN_VARIANCE), MAX_VARIANCE)
        shape[WEIGHT, k] = gamma(stream, prior[WEIGHT_COUNT, k] + count) + 1e-300
        total += shape[WEIGHT, k]
    for k in range(shape.shape[1]):
        shape[WEIGHT, k] /= total


@compiled
def _normal(stream: np.ndarray, weighted_mean: float, precision: float) -> float:
    return weighted_mean / precision + normal(stream) / math.sqrt(precision)
