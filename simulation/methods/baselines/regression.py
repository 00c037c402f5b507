"""Bayesian linear regression under the appendix's priors: normal slopes, gamma precision.

The paper averages a thousand Gibbs draws. Given the variance, the slopes are exactly normal, so
summing over a grid of variances gives what those draws converge to, with no chain to run.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_NODES = np.linspace(-6, 8, 43)
_PRECISION_SHAPE = 2.0
# Well above the rounding error that running sums gather.
_RANK_TOLERANCE = 1e-12


class Regressions:
    """Running sums for a number of separate regressions, each with `size` slopes."""

    def __init__(self, groups: int, size: int) -> None:
        self.count = np.zeros(groups)
        self.squares = np.zeros(groups)
        self.xty = np.zeros((groups, size))
        self.gram = np.zeros((groups, size, size))

    def add(self, group: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        groups, size = self.xty.shape
        self.count += np.bincount(group, weight, groups)
        self.squares += np.bincount(group, weight * y**2, groups)
        for i in range(size):
            weighted = weight * x[:, i]
            self.xty[:, i] += np.bincount(group, weighted * y, groups)
            for j in range(size):
                self.gram[:, i, j] += np.bincount(group, weighted * x[:, j], groups)

    def add_dummies(
        self, group: np.ndarray, dummy: np.ndarray, y: np.ndarray, weight: np.ndarray
    ) -> None:
        """As `add`, where each row of x is all zeros but for a one at `dummy`."""
        groups = len(self.count)
        self.count += np.bincount(group, weight, groups)
        self.squares += np.bincount(group, weight * y**2, groups)
        np.add.at(self.xty, (group, dummy), weight * y)
        np.add.at(self.gram, (group, dummy, dummy), weight)

    def least_squares(self) -> np.ndarray:
        """The slopes as [group, slope]; the smallest such, where the data do not decide them."""
        inverse = np.linalg.pinv(self.gram, _RANK_TOLERANCE, hermitian=True)
        return np.einsum("gij,gj->gi", inverse, self.xty)

    def posterior(self, mean: np.ndarray, sd: float, noise: float) -> "Posterior":
        """Under slopes of N(`mean`, `sd`²), and a precision whose prior mean is 1 / `noise`."""
        explained = np.einsum("gij,gj->gi", self.gram, mean)
        squares = self.squares - (mean * (2 * self.xty - explained)).sum(axis=1)
        eigenvalues, eigenvectors = np.linalg.eigh(self.gram)
        eigenvalues = np.maximum(eigenvalues, 0)[:, None]
        xty = np.einsum("gij,gi->gj", eigenvectors, self.xty - explained)[:, None]
        shape = _PRECISION_SHAPE + self.count[:, None] / 2

        def rate(variance: np.ndarray) -> np.ndarray:
            fitted = (xty**2 / (eigenvalues + variance[..., None] / sd**2)).sum(axis=2)
            return _PRECISION_SHAPE * noise + np.maximum(squares[:, None] - fitted, 0) / 2

        centre = rate(rate(np.full_like(shape, noise)) / shape) / shape
        variance = centre * np.exp(_NODES / np.sqrt(shape))
        ridge = variance[..., None] / sd**2
        log_density = -shape * np.log(variance) - rate(variance) / variance
        log_density -= np.log1p(eigenvalues / ridge).sum(axis=2) / 2
        return Posterior(
            weight=special.softmax(log_density, axis=1),
            variance=variance,
            prior_mean=mean,
            eigenvectors=eigenvectors,
            shift=xty / (eigenvalues + ridge),
            sd=np.sqrt(variance[..., None] / (eigenvalues + ridge)),
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """For each group, a weighted grid of variances, and at each the slopes along `axes`."""

    weight: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray
    eigenvectors: np.ndarray
    shift: np.ndarray
    sd: np.ndarray

    def mean(self) -> np.ndarray:
        """The posterior mean of the slopes, as [group, slope]."""
        shift = np.einsum("gn,gnj->gj", self.weight, self.shift)
        return self.prior_mean + np.einsum("gij,gj->gi", self.eigenvectors, shift)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Slopes as [group, draw, slope], and variances as [group, draw]."""
        group = np.arange(len(self.weight))[:, None]
        uniform = rng.random((len(self.weight), count, 1))
        node = (uniform > self.weight.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
        rotated = rng.normal(self.shift[group, node], self.sd[group, node])
        return self.prior_mean[:, None] + rotated @ self.eigenvectors.mT, self.variance[group, node]
