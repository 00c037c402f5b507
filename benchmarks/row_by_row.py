"""The paper's Gibbs sampler for a mixture of lognormals, written plainly: one draw for each row."""

import numpy as np


def sample_row_by_row(
    values: np.ndarray, prior: np.ndarray, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of the mean value. `prior` has a column for each component."""
    centre, centre_variance, shape, rate, counts = prior
    logs, components = np.log(values), len(centre)
    mean, variance, weight = centre + logs.mean(), rate / shape, counts / counts.sum()
    draws = np.empty(sweeps)
    for sweep in range(sweeps):
        odds = weight / np.sqrt(variance) * np.exp(-((logs[:, None] - mean) ** 2) / (2 * variance))
        below = np.cumsum(odds, axis=1)
        member = (below < rng.random((len(logs), 1)) * below[:, -1:]).sum(axis=1)
        size = np.bincount(member, minlength=components)
        precision = size / variance + 1 / centre_variance
        pull = np.bincount(member, logs, components) / variance + centre / centre_variance
        mean = rng.normal(pull / precision, precision**-0.5)
        squares = np.bincount(member, (logs - mean[member]) ** 2, components)
        proposed = (rate + squares / 2) / rng.gamma(shape + size / 2)
        variance = np.where(proposed <= 4, proposed, variance)
        weight = rng.dirichlet(counts + size)
        draws[sweep] = weight @ np.exp(mean + variance / 2)
    return draws


def papers_outcomes(count: int, rng: np.random.Generator) -> np.ndarray:
    """Values with mean 3, from the mixture in the paper's study."""
    variance = np.where(rng.random(count) < 0.55, 1.75, 0.25)
    return 3 * np.exp(rng.normal(-variance / 2, np.sqrt(variance)))
