import numpy as np
import pytest
from logs import DAY, HOUR
from scipy import stats

from bidlift.models.feeds.watch import BROKEN_SHARE, Watch


def watched(counts, expected):
    watch = Watch()
    for hour, seen in enumerate(counts):
        watch.judge((hour * HOUR, (hour + 1) * HOUR), seen, expected, 1)
    return watch


def test_evidence_is_the_best_likelihood_ratio_for_any_start():
    counts = np.array([5, 7, 1, 3, 0, 2, 1])
    ratios = stats.poisson.logpmf(counts, 5 * BROKEN_SHARE) - stats.poisson.logpmf(counts, 5)
    watch, by_start = watched(counts, 5), np.cumsum(ratios[::-1])[::-1]
    assert watch.evidence == pytest.approx(by_start.max())
    assert watch.is_suspect and watch.since_ms == by_start.argmax() * HOUR


def test_gap_runs_from_where_the_counts_fell_to_where_they_rose():
    watch = watched([3] * 10 + [0] * 20 + [3] * 10, 3)
    assert watch.gaps.tolist() == [[10 * HOUR, 30 * HOUR]] and watch.missing == 60
    assert not watch.is_open and not watch.is_suspect


@pytest.mark.parametrize("rate", [0.5, 5, 50])
def test_year_of_chance_makes_no_gap(rate):
    assert len(watched(np.random.default_rng(0).poisson(rate, 365 * 24), rate).gaps) == 0


@pytest.mark.parametrize(("seen", "days"), [(1, 3), (0, 7)])
def test_trickle_is_a_lasting_change_sooner_than_silence(seen, days):
    assert not watched([seen] * (24 * days - 1), 50).has_lasted
    watch = watched([seen] * 24 * days, 50)
    assert watch.has_lasted and watch.listed().tolist() == [[0, days * DAY]]
