"""How well chains have mixed. `draws` are [..., chain, draw]."""

import numpy as np


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Split R-hat: near 1 when all halves of all chains agree."""
    halves = draws.reshape(*draws.shape[:-2], 2 * draws.shape[-2], -1)
    within, total = _variances(halves)
    return np.sqrt(total / within)


def effective_samples(draws: np.ndarray) -> np.ndarray:
    """By Geyer's rule: autocorrelations are summed in pairs, for as long as a pair is positive."""
    chains, length = draws.shape[-2:]
    spectrum = np.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[..., :length].mean(axis=-2) / length
    within, total = _variances(draws)
    correlation = 1 - (within[..., None] - covariance) / total[..., None]
    pairs = np.maximum(correlation[..., 0::2] + correlation[..., 1::2], 0)
    time = 2 * np.minimum.accumulate(pairs, axis=-1).sum(axis=-1) - 1
    return chains * length / np.maximum(time, 1)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = draws.shape[-1]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1) + 1e-300
    return within, within * (length - 1) / length + draws.mean(axis=-1).var(axis=-1, ddof=1)
