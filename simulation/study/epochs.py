"""Plays many epochs on all cores, and summarises each method."""

import multiprocessing
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

from tqdm import tqdm

from ...messages.errors import InputError
from ..markets.market import MakeMarket, Setup
from ..methods.policy import MakePolicy
from .loop import CLOSED, Loop, play
from .scores import Score, Scorer
from .summary import OURS, Result, summarise

Results = dict[str, dict[str, Result]]

_EPOCHS_PER_SEED = 100_000
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@dataclass(frozen=True)
class Case:
    """A market, and the methods that meet it. Workers must be able to import all of them."""

    market: MakeMarket
    methods: Mapping[str, MakePolicy]
    loop: Loop = CLOSED


def run_study(
    cases: Mapping[str, Case], setup: Setup, epochs: int, workers: int | None = None
) -> Results:
    """Each case's result for each method. An epoch is a fresh draw of the market.

    The results do not depend on `workers`, which by default is one for each core.
    """
    for name, count in {"epochs": epochs, "workers": workers}.items():
        if count is not None and count < 1:
            raise InputError(f"{name} must be at least 1, not {count}.")
    setups = [replace(setup, seed=setup.seed * _EPOCHS_PER_SEED + epoch) for epoch in range(epochs)]
    jobs = [(case, one) for case in cases.values() for one in setups]
    played = _play_all(jobs, min(workers or _cores(), len(jobs)))
    scores = list(tqdm(played, total=len(jobs), unit="epoch", disable=None, leave=False))
    return {
        name: _summarise_case(scores[n * epochs : (n + 1) * epochs]) for n, name in enumerate(cases)
    }


def play_epoch(case: Case, setup: Setup) -> dict[str, Score]:
    market = case.market(setup)
    scorers = {method: Scorer(market) for method in case.methods}
    for turn in play(market, case.methods, case.loop):
        scorers[turn.method].add(turn)
    return {method: scorer.score() for method, scorer in scorers.items()}


def _summarise_case(epochs: Sequence[Mapping[str, Score]]) -> dict[str, Result]:
    scores = {method: [epoch[method] for epoch in epochs] for method in epochs[0]}
    return {
        method: summarise(own, None if method == OURS else scores.get(OURS))
        for method, own in scores.items()
    }


def _play_all(jobs: Sequence[tuple[Case, Setup]], workers: int) -> Iterator[dict[str, Score]]:
    if workers == 1:
        yield from (play_epoch(*job) for job in jobs)
        return
    # Forking would copy the locks of Arrow's threads.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        with _one_thread_each():
            scores = pool.map(play_epoch, *zip(*jobs, strict=True))
        yield from scores
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Libraries size their thread pools on import, so a worker has to inherit the limit."""
    before = {name: os.environ[name] for name in _THREAD_LIMITS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    try:
        yield
    finally:
        for name in _THREAD_LIMITS:
            del os.environ[name]
        os.environ.update(before)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
