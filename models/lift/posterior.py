"""A context's MCMC update: from evidence to draws of its lift, the paper's ATE."""

from typing import NamedTuple

import numpy as np

from ..base.compiling import compiled
from ..base.draws import gammas, normals, streams_of, uniforms
from ..base.hashing import seeds
from .chains import CHAINS, SWEEPS, Chains, run_chains
from .diagnostics import effective_samples, r_hat
from .evidence import Evidence

DRAWS = 2 * CHAINS * SWEEPS
"""Each sweep is paired with two draws of all else, which are cheap."""

_TAIL_FREEDOM = 10
_MIXING = np.geomspace(0.1, 1e4, 40)
"""Student's t is a normal whose variance is scaled by an inverse gamma. These are its values."""


class Posterior(NamedTuple):
    """In plain currency, with a row for each row of evidence."""

    draws: np.ndarray
    """[row, draw] of the lift, sorted. All that is published of the lift is a summary of these."""
    lift: np.ndarray
    sd: np.ndarray
    means: np.ndarray
    """[row, arm]"""
    variances: np.ndarray
    """[row, arm]: each arm's part in the lift's variance."""
    r_hat: np.ndarray
    effective_samples: np.ndarray


def update(evidence: Evidence, chains: list[Chains], seed: int) -> Posterior:
    """Runs each row's `chains` on. A context's rows share theirs, and are in order of time."""
    names = evidence.label.names.hashes[evidence.label.codes]
    streams = streams_of(seeds(seed, names, evidence.arrival))
    mixture = run_chains(evidence, chains, streams).repeat(2, axis=2)
    # Gammas come last, since they take more or fewer draws. Like evidence then gives like rows.
    normal, uniform = normals(streams, 10, DRAWS), uniforms(streams, 3, DRAWS)
    gamma = gammas(streams, evidence.rate[..., 0], DRAWS)

    values = _order_values(evidence, mixture, normal[:, :4], uniform[:, :2])
    outcomes = gamma / evidence.rate[..., 1:] * values + _drawn(evidence.refunds, normal[:, 4:6])
    value_error = values.std(axis=2) / mixture.mean(axis=2)
    draws = _lifts(evidence, outcomes, value_error, normal[:, 6:], uniform[:, 2])

    sd, variances = draws.std(axis=1), outcomes.var(axis=2) + 1e-300
    variances *= (sd**2 / variances.sum(axis=1))[:, None]
    by_chain = draws.reshape(-1, CHAINS, DRAWS // CHAINS)
    summary = draws.mean(axis=1), sd, outcomes.mean(axis=2), variances
    return Posterior(np.sort(draws), *summary, r_hat(by_chain), effective_samples(by_chain))


def _order_values(
    evidence: Evidence, mixture: np.ndarray, normal: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """[row, arm, draw]. Real prices are not lognormal, so the mixture is the plain mean's prior."""
    plain, misfit = evidence.plain_value, evidence.misfit
    prior = mixture * (1 + misfit[..., :1]), misfit[..., 1] * mixture.mean(axis=2) ** 2
    # The two rest on the same orders, so the plain mean has the mixture's error, and more besides.
    more = np.maximum(plain[..., 1] - mixture.var(axis=2), 0)
    own = _drawn(np.stack([plain[..., 0], more], axis=-1), normal[:, :2])
    own += mixture - mixture.mean(axis=2, keepdims=True)
    return condition(own, np.maximum(more, plain[..., 1] / 4), *prior, normal[:, 2:], uniform)


def _lifts(
    evidence: Evidence,
    outcomes: np.ndarray,
    value_error: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
) -> np.ndarray:
    """[row, draw]: the arms' difference over the denominator, under the context's priors."""
    denominator, relative_variance = evidence.denominator.T[..., None]
    weights = evidence.signs / denominator
    ratio = (weights[:, None] @ outcomes)[:, 0] - evidence.offset[:, None]
    of_values = ((weights * evidence.expected * value_error) ** 2).sum(axis=1)
    noise, prior = evidence.noise + of_values * (evidence.noise > 0), evidence.lift_prior
    draws = condition(ratio, noise, prior[:, :1], prior[:, 1], normal[:, 0], uniform)

    # The errors that contexts share come after their prior, which was learned with those in it.
    log_variance = np.log1p(relative_variance)
    draws *= np.exp(np.sqrt(log_variance) * normal[:, 1] - log_variance / 2)
    draws -= _drawn(evidence.bias, normal[:, 2])
    own = 1 / (1 + draws.var(axis=1, keepdims=True) / evidence.stated_prior[:, 1:])
    return own * draws + (1 - own) * _drawn(evidence.stated_prior, normal[:, 3])


def condition(
    own: np.ndarray,
    noise: np.ndarray,
    centre: np.ndarray,
    variance: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
) -> np.ndarray:
    """Draws [..., draw] under a flat prior, of variance `noise`, become draws under Student's t.

    Given the t's scale, which is drawn first, the mean of an own draw and one from the prior,
    weighted by their precisions, is a draw from the posterior.
    """
    scaled = variance[..., None] * _MIXING
    total = scaled + np.minimum(noise, 1e100)[..., None]
    gap = own.mean(axis=-1, keepdims=True) - centre.mean(axis=-1, keepdims=True)
    log_prior = -_TAIL_FREEDOM * np.log(_MIXING) - (_TAIL_FREEDOM - 2) / _MIXING
    log_odds = (log_prior - np.log(total) - gap**2 / total) / 2
    below = np.cumsum(np.exp(log_odds - log_odds.max(axis=-1, keepdims=True)), axis=-1)
    weights, sds = scaled / total, np.sqrt(scaled)
    chosen = _search_rows(below / below[..., -1:], uniform)
    weight, sd = weights.take(chosen), sds.take(chosen)
    return weight * own + (1 - weight) * (centre + sd * normal)


def _search_rows(below: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each of a row's draws, the place of its value in `below` [..., value] made flat."""
    rows, chosen = below.reshape(-1, below.shape[-1]), np.empty(uniform.shape, np.int64)
    _count_below(rows, np.array(uniform).reshape(len(rows), -1), chosen.reshape(len(rows), -1))
    return chosen


@compiled
def _count_below(below: np.ndarray, uniform: np.ndarray, chosen: np.ndarray) -> None:
    for row in range(len(below)):
        for draw in range(uniform.shape[1]):
            chosen[row, draw] = row * below.shape[1]
        for value in range(below.shape[1]):
            share = below[row, value]
            for draw in range(uniform.shape[1]):
                chosen[row, draw] += share < uniform[row, draw]


def _drawn(normals: np.ndarray, standard: np.ndarray) -> np.ndarray:
    """Draws from (mean, variance). One of infinite variance has no weight, so stays put."""
    variance = normals[..., 1:]
    return normals[..., :1] + np.sqrt(np.where(np.isfinite(variance), variance, 0)) * standard
