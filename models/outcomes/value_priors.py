"""Learns the shape of order values from a whole campaign, as a prior for each context."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.draws import streams_of
from ..base.packing import stored
from ..base.tally import divide
from .gibbs import (
    MAX_VARIANCE,
    OFFSET,
    OFFSET_VARIANCE,
    VARIANCE,
    VARIANCE_SHAPE,
    WEIGHT,
    WEIGHT_COUNT,
    sample_mixture,
)
from .pooling import pool

_BUSIEST = 32
"""The contexts that teach the shape. More would add time and little else."""
_SWEEPS, _FIRST_SWEEPS = 64, 512
_VARIANCE_ORDERS, _WEIGHT_ORDERS = 6.0, 2.0
"""How many orders the weak priors on a component's variance and weight are worth."""
_LOCATION_PRIOR, _MISFIT_PRIOR = (0.4, 0.15), (0.02, 0.005)
"""As `pool` takes them: the standard deviation of the mean, and the spread between contexts."""


class ValuePriors(NamedTuple):
    location: np.ndarray
    """[context, arm, (mean, variance)]"""
    mixture: np.ndarray
    """[context, arm, row of a `gibbs` prior, component]"""
    misfit: np.ndarray
    """[context, arm, (mean, variance)] of the true mean value over the mixture's, less 1."""


@stored("ValueShapes")
@dataclass
class ValueShapes:
    """The campaign's own chain for each arm, kept warm between rounds."""

    shape: np.ndarray = field(default_factory=lambda: np.zeros((2, 3, 0)))
    orders: float = 0.0

    def priors(
        self,
        bins: np.ndarray,
        plain: np.ndarray,
        components: int,
        guess: float,
        seed: int,
    ) -> ValuePriors:
        """`bins` hold effective counts, and `plain` their mean value and its variance.

        `guess` is an order's value before any has been seen.
        """
        count = bins[..., 0].sum(axis=2)
        mean = (bins[..., 0] * bins[..., 1]).sum(axis=2) / np.maximum(count, 1e-300)
        squares = (bins[..., 0] * (bins[..., 2] + (bins[..., 1] - mean[..., None]) ** 2)).sum()
        freedom = np.maximum(count - 1, 0).sum()
        variance = float(np.clip((squares + 3 * 0.7) / (freedom + 3), 0.01, MAX_VARIANCE))
        orders = count.sum()
        centre = (count * mean).sum() / orders if orders else np.log(guess) - variance / 2

        weak = _weak_prior(components, variance)
        # A chain that began on far fewer orders may sit in a mode that only those supported.
        restart = self.shape.shape[2] != components or self.orders < min(orders / 4, 500)
        if restart:
            self.shape, self.orders = np.stack([starting_shape(weak)] * 2), orders
        [stream] = streams_of(seed)
        location, misfit = np.empty((2, len(bins), 2, 2))
        mixture = np.empty((len(bins), 2, *weak.shape))
        for arm in range(2):
            noise = divide(variance, count[:, arm], np.inf)
            prior = pool(mean[:, arm], noise, centre, *_LOCATION_PRIOR)
            location[:, arm] = np.c_[prior.mean, prior.variance]
            busiest = np.argsort(-count[:, arm], kind="stable")[:_BUSIEST]
            start = np.where(count[busiest, arm] > 3, mean[busiest, arm], prior.mean[busiest])
            sweeps = _FIRST_SWEEPS if restart else _SWEEPS
            chain = bins[busiest, arm], location[busiest, arm], weak, start
            shape, means = self._run(arm, *chain, sweeps, stream)
            others = np.full(len(bins), count[busiest, arm].sum())
            others[busiest] -= count[busiest, arm]
            mixture[:, arm] = _informed_prior(weak, shape, np.maximum(others, 0))

            gap, noise = np.zeros(len(bins)), np.full(len(bins), np.inf)
            gap[busiest] = plain[busiest, arm, 0] / means - 1
            noise[busiest] = plain[busiest, arm, 1] / means**2
            prior = pool(gap, noise, 0.0, *_MISFIT_PRIOR)
            misfit[:, arm] = np.c_[prior.mean, prior.variance]
        return ValuePriors(location, mixture, misfit)

    def _run(
        self,
        arm: int,
        bins: np.ndarray,
        level: np.ndarray,
        weak: np.ndarray,
        location: np.ndarray,
        sweeps: int,
        stream: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean of the shape, with offsets that average zero, and of mean values."""
        means, shapes = np.empty((sweeps, len(bins))), np.empty((sweeps, *self.shape[arm].shape))
        sample_mixture(bins, level, weak, location, self.shape[arm], stream, means, shapes)
        kept = shapes[sweeps // 4 :]
        kept[:, OFFSET] -= (kept[:, OFFSET] * kept[:, WEIGHT]).sum(axis=1, keepdims=True)
        self.shape[arm] = kept[-1]
        # Moments are averaged, not parameters: a component that is all but empty wanders freely.
        weight = kept[:, WEIGHT].mean(axis=0)
        offset, variance = (kept[:, [OFFSET, VARIANCE]] * kept[:, [WEIGHT]]).mean(axis=0) / weight
        return np.stack([offset, variance, weight]), means[sweeps // 4 :].mean(axis=0)


def starting_shape(prior: np.ndarray) -> np.ndarray:
    """The middle of a prior, for any leading axes."""
    offset, _, shape, rate, count = np.moveaxis(prior, -2, 0)
    return np.stack([offset, rate / shape, count / count.sum(axis=-1, keepdims=True)], -2)


def _weak_prior(components: int, variance: float) -> np.ndarray:
    """Components run from wide to narrow, which keeps them from swapping places."""
    widths = np.geomspace(1.1, 0.4, components) if components > 1 else np.ones(1)
    ones = np.ones(components)
    half = _VARIANCE_ORDERS / 2
    rate = (half - 1) * variance * widths
    return np.stack([0 * ones, variance / 3 * ones, half * ones, rate, _WEIGHT_ORDERS * ones])


def _informed_prior(weak: np.ndarray, shape: np.ndarray, others: np.ndarray) -> np.ndarray:
    """[context, row, component]: as precise as the orders of the other contexts make it."""
    orders = others[:, None] * shape[WEIGHT]
    offset_variance = 1 / (1 / weak[OFFSET_VARIANCE] + orders / shape[VARIANCE])
    half = weak[VARIANCE_SHAPE] + orders / 2
    offset = np.broadcast_to(shape[OFFSET], orders.shape)
    rate, count = (half - 1) * shape[VARIANCE], weak[WEIGHT_COUNT] + orders
    return np.stack([offset, offset_variance, half, rate, count], axis=1)
