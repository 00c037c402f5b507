"""What a context's chain samples from: each arm's orders and values, in effective counts."""

import numpy as np

from ..base.tally import divide
from ..outcomes.value_priors import ValueShapes
from .design import Design
from .moments import Moments

_RATE_PRIOR_ORDERS = 0.5


def likelihood(
    moments: Moments, design: Design, shapes: ValueShapes, components: int, guess: float, seed: int
) -> dict[str, np.ndarray]:
    """Columns of `Evidence`. `guess` is an order's value before any has been seen."""
    orders, noise, exposure = moments.orders, moments.noise, moments.exposure
    counts = np.stack([orders.orders, exposure], axis=-1) / noise.count_scale[..., None]
    one_order = np.stack([np.ones_like(exposure), 1 / noise.rate], axis=-1)
    values, mean = orders.bins.copy(), divide(orders.value, orders.orders)
    values[..., 0] /= noise.value_scale[..., None]
    spread = np.maximum(divide(orders.squares, orders.orders) - mean**2, noise.value_variance)
    plain = np.stack([mean, divide(spread * noise.value_scale, orders.orders, np.inf)], axis=-1)
    priors = shapes.priors(values, plain, components, guess, seed)
    of_counts, _, of_refunds = noise.variances
    return {
        "signs": np.tile(design.signs, (len(mean), 1)),
        "rate": counts + _RATE_PRIOR_ORDERS * one_order,
        "values": values,
        "location_prior": priors.location,
        "mixture_prior": priors.mixture,
        "misfit": priors.misfit,
        "plain_value": plain,
        "refunds": np.stack([divide(orders.refunds, exposure), of_refunds], axis=-1),
        "denominator": np.c_[moments.denominator, moments.wins.relative_variance],
        "offset": moments.offset,
        "expected": noise.rate * noise.value,
        "noise": design.total(of_counts + of_refunds) / moments.denominator**2,
    }
