"""A context's MCMC update: from evidence to draws of its lift, the paper's ATE."""

from dataclasses import dataclass, field

import numpy as np

from ..base.compiling import compiled
from ..base.hashing import hash_names, seeds
from ..base.packing import stored
from ..outcomes.gibbs import sample_mixture
from ..outcomes.pooling import extra_variance
from ..outcomes.value_priors import starting_shape
from .diagnostics import effective_samples, r_hat
from .evidence import Evidence

CHAINS, SWEEPS, _WARM_UP = 2, 96, 8
DRAWS = 2 * CHAINS * SWEEPS
"""Each sweep is paired with two draws of the rates, which are cheap and independent."""

_MODEL_ORDERS = 2000
"""At this many orders, their plain mean counts as much as the mixture's."""
_MAX_Z_SCORE = 2.5
"""A context further than this many standard deviations out is not shrunk all the way."""


@stored("Chains")
@dataclass
class Chains:
    """Where a context's chains stood after its last round."""

    location: np.ndarray = field(default_factory=lambda: np.zeros((2, CHAINS, 1)))
    shape: np.ndarray = field(default_factory=lambda: np.zeros((2, CHAINS, 3, 0)))
    orders: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """[arm]: how many there were when the chains last started afresh."""


@dataclass(frozen=True)
class Posterior:
    """In plain currency, with a row for each row of evidence."""

    draws: np.ndarray
    """[row, draw] of the lift, sorted."""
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
    names = hash_names(["\0".join(name) for name in evidence.label.names])
    row_seeds = seeds(seed, names[evidence.label.codes], evidence.arrival)
    orders = evidence.values[..., 0].sum(axis=2)
    values = np.empty((len(evidence), 2, CHAINS * SWEEPS))
    rates, noise = np.empty((len(evidence), 2, DRAWS)), np.empty((len(evidence), 3, DRAWS))
    for row, own in enumerate(chains):
        priors = evidence.location_prior[row], evidence.mixture_prior[row]
        own = _warm(own, *priors, orders[row], bool(evidence.final[row]))
        state, drawn = (own.location, own.shape), (values[row], rates[row], noise[row])
        _sample(evidence.values[row], *priors, evidence.rate[row], *state, row_seeds[row], *drawn)

    values = _guard_against_misfit(values, orders, evidence.plain_value)
    rest, rest_variance = evidence.rest[..., :1], evidence.rest[..., 1:]
    outcomes = rates * np.tile(values, 2) + rest + np.sqrt(rest_variance) * noise[:, :2]
    means = evidence.rate[..., 0] / evidence.rate[..., 1] * values.mean(axis=2) + rest[..., 0]
    own_draws = np.einsum("rad,ra->rd", outcomes, evidence.signs)
    draws, lift, sd = _pool(
        own_draws, (means * evidence.signs).sum(axis=1), noise[:, 2], orders, evidence
    )

    variances = outcomes.var(axis=2) + 1e-300
    variances *= (sd**2 / variances.sum(axis=1))[:, None]
    by_chain = own_draws[:, : CHAINS * SWEEPS].reshape(-1, CHAINS, SWEEPS)
    diagnostics = r_hat(by_chain), effective_samples(by_chain)
    return Posterior(np.sort(draws), lift, sd, means, variances, *diagnostics)


def _warm(
    chains: Chains, location: np.ndarray, mixture: np.ndarray, orders: np.ndarray, final: bool
) -> Chains:
    """The chains to run. They start afresh, at the campaign's shape, when the data have doubled."""
    if not final:
        chains = Chains(chains.location.copy(), chains.shape.copy(), chains.orders.copy())
    if chains.shape.shape[-1] != mixture.shape[-1] or (orders > 2 * chains.orders + 1).any():
        chains.location = np.repeat(location[:, None, :1], CHAINS, axis=1)
        chains.shape = np.repeat(starting_shape(mixture)[:, None], CHAINS, axis=1)
        chains.orders = orders.copy()
    return chains


def _guard_against_misfit(values: np.ndarray, orders: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Moves the mixture's mean to the plain mean as orders grow many, or the two disagree.

    The mixture is the steadier of the two. But real prices are not lognormal, and its error does
    not shrink with more data, while its interval does.
    """
    mean, variance = values.mean(axis=2), values.var(axis=2) + 1e-300
    gap, plain_variance = plain[..., 0] - mean, plain[..., 1] + 1e-300
    misfit = np.clip((gap**2 / (plain_variance + variance) - 4) / 5, 0, 1) * orders / (orders + 20)
    weight = np.maximum(orders / (orders + _MODEL_ORDERS), misfit)
    widen = np.sqrt(1 + weight**2 * np.maximum(plain_variance / variance - 1, 0))
    return (mean + weight * gap)[..., None] + (values - mean[..., None]) * widen[..., None]


def _pool(
    draws: np.ndarray, mean: np.ndarray, noise: np.ndarray, orders: np.ndarray, evidence: Evidence
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Applies the campaign's prior and corrections. Gives the draws, their mean and their sd."""
    variance = draws.var(axis=1) + 1e-300
    prior_mean, prior_variance = evidence.lift_prior.T
    outlying = (mean - prior_mean) ** 2 / _MAX_Z_SCORE**2 - variance
    # The lift is only as well measured as its thinner arm.
    effective_orders = 4 * orders.prod(axis=1) / (orders.sum(axis=1) + 1e-300)
    inflated_prior = np.maximum(
        prior_variance + extra_variance(variance, effective_orders), outlying
    )
    blank = (evidence.followed.sum(axis=1) == 0) & np.isfinite(prior_variance)
    own = np.where(blank, 0, 1 / (1 + variance / inflated_prior))
    pooled_variance = np.where(blank, prior_variance, own * variance)

    factor, offset, added = evidence.correction.T
    lift = (prior_mean + own * (mean - prior_mean)) * factor + offset
    total = pooled_variance * factor**2 + added
    kept = own * factor
    rest = np.sqrt(np.maximum(total - kept**2 * variance, 0))
    spread = kept[:, None] * draws + rest[:, None] * noise
    return lift[:, None] + spread - spread.mean(axis=1, keepdims=True), lift, np.sqrt(total)


@compiled
def _sample(
    bins: np.ndarray,
    location_prior: np.ndarray,
    mixture_prior: np.ndarray,
    rate: np.ndarray,
    location: np.ndarray,
    shape: np.ndarray,
    seed: int,
    values: np.ndarray,
    rates: np.ndarray,
    noise: np.ndarray,
) -> None:
    means, shapes = np.empty(_WARM_UP + SWEEPS), np.empty((_WARM_UP + SWEEPS, 3, shape.shape[-1]))
    for arm in range(2):
        for chain in range(CHAINS):
            sample_mixture(
                bins[arm : arm + 1],
                location_prior[arm : arm + 1],
                mixture_prior[arm],
                location[arm, chain],
                shape[arm, chain],
                (seed + 1_000_003 * (CHAINS * arm + chain)) % (1 << 32),
                means,
                shapes,
            )
            for sweep in range(SWEEPS):
                values[arm, chain * SWEEPS + sweep] = means[_WARM_UP + sweep]
    for draw in range(DRAWS):
        for arm in range(2):
            rates[arm, draw] = np.random.standard_gamma(rate[arm, 0]) / rate[arm, 1]
        for row in range(3):
            noise[row, draw] = np.random.standard_normal()
