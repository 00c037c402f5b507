"""Each context's Markov chains over its order values, many contexts in one compiled call."""

from dataclasses import dataclass, field

import numpy as np

from ..base.compiling import compiled
from ..base.draws import spawn
from ..base.packing import stored
from ..outcomes.gibbs import VARIANCE, sample_mixture
from ..outcomes.value_priors import starting_shape
from .evidence import Evidence

CHAINS, SWEEPS = 2, 96

_WARM_UP, _FIRST_WARM_UP = 8, 48
_APART = np.linspace(-2, 2, CHAINS)


@stored("Chains")
@dataclass
class Chains:
    """Where a context's chains stood after its last round."""

    location: np.ndarray = field(default_factory=lambda: np.zeros((2, CHAINS, 1)))
    shape: np.ndarray = field(default_factory=lambda: np.zeros((2, CHAINS, 3, 0)))
    orders: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """[arm]: how many there were when the chains last started afresh."""
    held: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The last bid and choices made on sound feeds, before pacing."""


def run_chains(evidence: Evidence, chains: list[Chains], streams: np.ndarray) -> np.ndarray:
    """[row, arm, sweep of each chain] of the mean order value. `streams` are by row.

    A context's rows share their `chains`, and are in order of time. Chains start afresh, and apart,
    when orders have doubled. A row that is not `final` leaves them where they were.
    """
    model = evidence.values, evidence.location_prior, evidence.mixture_prior
    bins, level, prior = map(np.ascontiguousarray, model)
    location = (level[..., :1] + np.sqrt(level[..., 1:]) * _APART)[..., None]
    shape = np.repeat(starting_shape(prior)[:, :, None], CHAINS, axis=2)
    shape[..., VARIANCE, :] *= 2 ** (_APART[:, None] / 2)
    orders = bins[..., 0].sum(axis=2)

    # A row starts where the one that it `follows` ended. One that follows itself has its own start.
    follows, warm_ups = np.arange(len(chains)), np.full(len(chains), _WARM_UP)
    last_rows: dict[int, int] = {}
    for row, (own, final) in enumerate(zip(chains, evidence.final.tolist(), strict=True)):
        is_begun = id(own) in last_rows or own.shape.shape[-1] == prior.shape[-1]
        if not is_begun or (orders[row] > 2 * own.orders + 1).any():
            warm_ups[row], own.orders = _FIRST_WARM_UP, orders[row] if final else own.orders
        elif id(own) in last_rows:
            follows[row] = last_rows[id(own)]
        else:
            location[row], shape[row] = own.location, own.shape
        if final:
            last_rows[id(own)] = row

    means = np.empty((len(chains), 2, CHAINS, SWEEPS))
    streams = spawn(streams, 2 * CHAINS).reshape(-1, 2, CHAINS, 1)
    _sample_rows(bins, level, prior, location, shape, follows, warm_ups, streams, means)
    for row in last_rows.values():
        chains[row].location, chains[row].shape = location[row].copy(), shape[row].copy()
    return means.reshape(len(chains), 2, -1)


@compiled
def _sample_rows(
    bins: np.ndarray,
    level: np.ndarray,
    prior: np.ndarray,
    location: np.ndarray,
    shape: np.ndarray,
    follows: np.ndarray,
    warm_ups: np.ndarray,
    streams: np.ndarray,
    means: np.ndarray,
) -> None:
    drawn = np.empty((_FIRST_WARM_UP + SWEEPS, 1))
    shapes = np.empty((len(drawn), 3, prior.shape[-1]))
    locations, flat_shapes = location.reshape(len(bins), -1), shape.reshape(len(bins), -1)
    for row in range(len(bins)):
        for flat in locations, flat_shapes:
            for column in range(flat.shape[1]):
                flat[row, column] = flat[follows[row], column]
        for arm in range(2):
            for chain in range(CHAINS):
                sample_mixture(
                    bins[row][arm : arm + 1],
                    level[row][arm : arm + 1],
                    prior[row, arm],
                    location[row, arm, chain],
                    shape[row, arm, chain],
                    streams[row, arm, chain],
                    drawn[: warm_ups[row] + SWEEPS],
                    shapes,
                )
                for sweep in range(SWEEPS):
                    means[row, arm, chain, sweep] = drawn[warm_ups[row] + sweep, 0]
