"""Variances that allow for a user's auctions sharing their orders, and often their price.

Users are hashed into groups, which are independent. So the spread of the groups' errors measures an
estimate's variance, and its ratio to the variance for independent credits is the design effect.
"""

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import GROUPS
from ..outcomes.pooling import pool

_PRIOR_ORDERS, _MIN_FREEDOM, _LOG_SPREAD = 3.0, 4.0, 0.1


def group_errors(sums: np.ndarray, weights: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Each group's part in the error of the arms' difference in means, from [..., arm, group]."""
    total = weights.sum(axis=-1, keepdims=True)
    return signs @ divide(sums - divide(sums.sum(axis=-1, keepdims=True), total) * weights, total)


def cluster_variance(errors: np.ndarray) -> np.ndarray:
    return (errors**2).sum(axis=-1) * GROUPS / (GROUPS - 1)


def design_effect(
    errors: np.ndarray, weights: np.ndarray, squares: np.ndarray, orders: np.ndarray, prior: float
) -> np.ndarray:
    """[context]: its own design effect, pooled with the others' as far as it is noisy.

    `weights` are as for `errors`. `squares` [context, arm] are the credits' own squared errors,
    and `orders` their effective number.
    """
    total = weights.sum(axis=-1)
    # Errors are measured from their own mean, which takes a share of them with it.
    free = np.maximum(1 - (divide(weights, total[..., None], 1) ** 2).sum(axis=-1), 0)
    independent = (divide(np.maximum(squares, 0), total**2) * free).sum(axis=1)
    orders = (orders * free).sum(axis=1) * (independent > 1e-30)
    ratio = divide((errors**2).sum(axis=-1), independent)
    overall = (orders @ ratio + _PRIOR_ORDERS * prior) / (orders.sum() + _PRIOR_ORDERS)

    # A ratio is about chi-squared, so its log is too low by 1 / freedom, and varies by twice that.
    freedom = divide(orders, orders / (GROUPS - 1) + max(overall, 1))
    known = freedom >= _MIN_FREEDOM
    log = np.log(np.maximum(ratio / overall, 0.02)) + divide(1.0 * known, freedom)
    noise = np.where(known, divide(2.0 * known, freedom), np.inf)
    return overall * np.exp(pool(log, noise, 0.0, 0.01, _LOG_SPREAD).shrunk(log, noise))
