"""The account's system against linearmodels, and against rows drawn from its own prior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from logs import DAY, HOUR, MINUTE, SECOND, START
from statistics_inputs import RULES, WINDOW, event_tables, is_uniform

from bidlift.models.base.hashing import hash_names
from bidlift.models.campaign.learner import Learner
from bidlift.models.joins.bid_win import GROUPS
from bidlift.models.joins.strata import LEVELS
from bidlift.models.lift import priors
from bidlift.models.lift.draws import DRAWS
from bidlift.models.lift.priors import prior_of
from bidlift.models.lift.system import solve
from bidlift.models.outcomes.delays import AFTER, BEFORE
from bidlift.models.outcomes.instruments import REPEAT
from bidlift.models.outcomes.spend import VALUE

EFFECTS = np.array([[0.8, 0.3], [0.2, 0.6]])
"""[campaign, frequency]: the orders that a win brings. No curve of wear fits, so data decide."""
KINDS = EFFECTS.size


class Log(NamedTuple):
    """The first five are [user, auction], and the others have a row for each order."""

    time: np.ndarray
    campaign: np.ndarray
    offered: np.ndarray
    won: np.ndarray
    kind: np.ndarray
    """Its place in `EFFECTS`, flattened."""
    buyer: np.ndarray
    ordered: np.ndarray
    value: np.ndarray


def earlier(campaign, counted):
    """[user, auction]: the `counted` ones of the same campaign before it."""
    same = (campaign[:, None] == campaign[..., None]) & np.tri(4, k=-1, dtype=bool)
    return (same & np.broadcast_to(counted, campaign.shape)[:, None]).sum(axis=2)


def shared_users(users, gap, seed=0):
    """Each campaign bids once or twice on each user, `gap` apart, at a price that sticks to them.

    An order that a win causes comes at once, so the truth needs no delay curve.
    """
    rng = np.random.default_rng(seed)
    time = SECOND * rng.integers(1, 18 * 3600, (users, 1)) + gap * np.arange(4)
    campaign = rng.permuted(np.tile([0, 1], (users, 2)), axis=1)
    offered = (earlier(campaign, True) == 0) | (rng.random((users, 4)) < 0.5)
    won = offered & (rng.random((users, 4)) < rng.uniform(0.4, 0.95, (users, 1)))
    kind = 2 * campaign + earlier(campaign, won)
    moved, nth = np.nonzero(won & (rng.random(won.shape) < EFFECTS.ravel()[kind]))
    steady = np.arange(users).repeat(rng.poisson(0.5, users))
    anyway = time[steady, 0] + rng.integers(-WINDOW, 2 * WINDOW, len(steady))
    buyer, ordered = np.r_[moved, steady], np.r_[time[moved, nth] + SECOND, anyway]
    value = rng.lognormal(-0.045, 0.3, len(buyer))
    return Log(time, campaign, offered, won, kind, buyer, ordered, value)


def equations_of(log):
    rows, names = np.nonzero(log.offered), np.array(["x", "y"])[log.campaign]
    auctions, orders = (rows[0], log.time[rows], log.won[rows], 0, names[rows]), (*log[-3:], None)
    learner = Learner(replace(RULES, round="1h"))
    bids, wins, orders = event_tables(auctions, orders)
    # Bids are logged at the end of each second, so those of one page settle together.
    arrival = bids["time"].to_numpy() // SECOND * SECOND + SECOND - 1
    bids = bids.set_column(bids.column_names.index("arrival"), "arrival", [arrival])
    learner.advance(bids, wins, orders, START + DAY)
    return sorted(learner._account.latest, key=lambda one: one.campaign)


def rows_by_brute_force(log):
    """Y, X and Z, with a row for each auction.

    Y is its user's spend in the window, X their wins there by kind, and Z whether it was won, less
    the share that were of its round, campaign and activity. Z has a column for each campaign
    and activity.
    """
    since = log.ordered[:, None] - log.time[log.buyer]
    y = np.zeros(log.won.shape)
    np.add.at(y, log.buyer, log.value[:, None] * (since >= -RULES.skew_ms) * (since <= WINDOW))
    of_kind = log.kind[..., None] == np.arange(KINDS)
    in_window = log.time[:, None] + SECOND >= log.time[..., None] - RULES.skew_ms
    x = 1.0 * in_window @ (of_kind * log.won[..., None])
    rounds = ((log.time + RULES.timeout_ms) // HOUR)[log.offered]
    band, won = (2 * log.campaign + earlier(log.campaign, True))[log.offered], log.won[log.offered]
    like = rounds * KINDS + band
    share = np.bincount(like, won)[like] / np.bincount(like)[like]
    return y[log.offered], x[log.offered], np.eye(KINDS)[band] * (won - share)[:, None]


def two_stage_least_squares(log):
    """The effects, and their covariance when clustered by bidlift's groups of users."""
    y, x, z = rows_by_brute_force(log)
    groups = (hash_names([f"u{user}" for user in range(len(log.time))]) >> 59).astype(int)
    fit = IV2SLS(y, np.ones(len(y)), x, z).fit(
        cov_type="clustered", clusters=groups[np.nonzero(log.offered)[0]], debiased=True
    )
    return fit.params.to_numpy()[1:], fit.cov.to_numpy()[1:, 1:]


def drawn_effects(equations, seeds=10):
    """[kind, draw]"""
    solved = (solve(equations, VALUE, seed, START) for seed in range(seeds))
    return np.hstack([np.vstack([one.effects[:2] for one in both]) for both in solved])


def exactly_identified(equations):
    """With no bias, and no rows for repeats or for the window before the auction."""
    noise = equations.rows.assumed_noise.copy()
    noise[:, BEFORE] = noise[REPEAT] = 0
    return replace(
        equations, rows=replace(equations.rows, assumed_noise=noise), may_be_biased=False
    )


@pytest.fixture(scope="module")
def one_page():
    """A user's auctions are all on one page, so each win lies wholly in the others' windows.

    No round holds so many auctions that their pairs are sampled.
    """
    log = shared_users(32_000, gap=1)
    return log, equations_of(log)


@pytest.fixture(scope="module")
def apart():
    log = shared_users(32_000, gap=20 * MINUTE)
    return log, equations_of(log)


@pytest.mark.parametrize(
    ("market", "tolerance"),
    [
        ("one_page", 0.003),
        # The fitted delay curve leaves a few percent of an earlier win's effect in the window.
        pytest.param("apart", 0.015, marks=pytest.mark.slow),
    ],
)
def test_a_campaigns_sums_are_those_of_the_rows(market, tolerance, request):
    log, equations = request.getfixturevalue(market)
    y, x, z = rows_by_brute_force(log)
    for own, one in zip((slice(2), slice(2, 4)), equations, strict=True):
        wins, spend = z[:, own].T @ x[:, own], z[:, own].T @ y
        # Propensities are a smooth fit there, and each cell's own share here.
        assert one.rows.wins[:2, AFTER, :2] == pytest.approx(wins, abs=tolerance * wins.max())
        assert one.rows.spend[:2, AFTER, VALUE] == pytest.approx(spend, abs=0.003 * spend.max())


def test_effects_and_their_errors_are_those_of_two_stage_least_squares(one_page, monkeypatch):
    """The prior's steps between frequencies are made so wide that it has no say."""
    monkeypatch.setattr(priors, "_STEPS", {30: 1})
    log, equations = one_page
    effects, covariance = two_stage_least_squares(log)
    errors = covariance.diagonal() ** 0.5
    draws = drawn_effects([exactly_identified(one) for one in equations])
    assert effects == pytest.approx(EFFECTS.ravel(), abs=3 * errors.max())
    # The smooth fit of propensities and the modelled mean of order values part the two by under a
    # tenth of an error. The rest is the shrinkage of the other campaign's wins to their shares.
    assert (np.abs(draws.mean(axis=1) - effects) < 0.5 * errors).all()
    # Student's t and the freedom that the weights take add 5%. A campaign's errors are measured
    # about one mean effect of its neighbours, which adds a little noise.
    assert draws.std(axis=1) == pytest.approx(1.05 * errors, rel=0.12)
    assert np.corrcoef(draws) == pytest.approx(covariance / np.outer(errors, errors), abs=0.15)


@pytest.mark.parametrize("market", ["one_page", pytest.param("apart", marks=pytest.mark.slow)])
def test_totals_under_the_usual_prior_are_near_those_of_two_stage_least_squares(market, request):
    log, equations = request.getfixturevalue(market)
    effects, covariance = two_stage_least_squares(log)
    draws = drawn_effects([exactly_identified(one) for one in equations])
    wins = np.bincount(log.kind[log.won]) * np.eye(2).repeat(2, axis=1)
    errors = np.diag(wins @ covariance @ wins.T) ** 0.5
    # The prior doubts that the second campaign's effect triples, and doubts the first's wear less.
    assert (np.abs((wins @ draws).mean(axis=1) - wins @ effects) < [1, 2] * errors).all()
    assert (wins @ draws).std(axis=1) == pytest.approx(errors, rel=0.25)


CENTRE, CENTRE_SD = 0.5, 0.05
"""The prior's steps go by the effects' size as it seems, so that is kept from varying much."""


def drawn_from_the_prior(templates, rng):
    """The campaigns' effects, and equations with the same wins whose spend those effects caused.

    Each group of users has an error in each row, half of whose variance all rows share.
    """
    shared, effects, biased = rng.standard_normal(GROUPS), [], []
    foreign = CENTRE * (len(templates) > 1)
    for one in templates:
        variance = 0.3 * one.rows.assumed_noise[..., None]
        errors = (rng.standard_normal((*variance.shape[:2], GROUPS)) + shared) * np.sqrt(
            variance / GROUPS / 2
        )
        rows = replace(
            one.rows,
            spend_errors=(errors - errors.mean(axis=-1, keepdims=True))[:, :, None].repeat(2, 2),
            win_errors=0 * one.rows.win_errors,
            reach=np.ones(2),
        )
        prior = prior_of(replace(one, rows=rows), CENTRE, foreign)
        point = rng.choice(prior.odds.size, p=prior.odds.ravel() / prior.odds.sum())
        wear, knowledge = np.unravel_index(point, prior.odds.shape)
        effects.append(prior.mean[wear] + prior.effects[wear] @ rng.standard_normal(LEVELS))
        others = prior.biases[knowledge] @ rng.standard_normal(prior.biases.shape[-1])
        biased.append((rows, errors.sum(axis=-1) + others.reshape(-1, 2)))
    equations = []
    for place, (one, (rows, spend)) in enumerate(zip(templates, biased, strict=True)):
        spend = spend + rows.wins @ effects[place]
        if len(templates) > 1:
            spend += rows.foreign_wins[:, :, 0] @ effects[1 - place]
        rows = replace(rows, spend=spend[..., None].repeat(2, 2))
        equations.append(replace(one, rows=rows))
    return np.array(effects), equations


def calibration_ranks(templates, accounts, **assumed):
    """Of the first campaign's effect at two frequencies, and of the account's revenue."""
    rng, wins, ranks = np.random.default_rng(0), np.array([one.wins for one in templates]), []
    for seed in range(accounts):
        truth, equations = drawn_from_the_prior(templates, rng)
        solved = solve([replace(one, **assumed) for one in equations], VALUE, seed, START)
        errors = np.array([one.effects for one in solved]) - truth[..., None]
        figures = errors[0, 0], errors[0, 1], np.tensordot(wins, errors, 2)
        ranks.append((np.array(figures) < 0).sum(axis=1))
    return np.array(ranks).T


@pytest.fixture(scope="module")
def templates():
    equations = equations_of(shared_users(3000, gap=20 * MINUTE))
    return [replace(one, centre=CENTRE, centre_sd=CENTRE_SD, early_effect=0) for one in equations]


@pytest.mark.parametrize(
    ("campaigns", "accounts"), [(1, 300), pytest.param(2, 600, marks=pytest.mark.slow)]
)
def test_draws_are_calibrated(templates, campaigns, accounts):
    for ranks in calibration_ranks(templates[:campaigns], accounts):
        assert is_uniform(ranks, DRAWS)


def test_calibration_check_fails_for_a_wrong_prior(templates):
    assert not is_uniform(calibration_ranks(templates[:1], 100, centre=CENTRE + 0.1)[-1], DRAWS)


@pytest.mark.slow
def test_two_hundred_campaigns_that_all_share_users_are_solved(templates):
    """Each has a 199th of the same foreign wins from each other one, so all are like a pair."""
    one, names = templates[0], [f"c{number}" for number in range(200)]

    def account(names):
        rows = replace(
            one.rows,
            foreign_wins=one.rows.foreign_wins.repeat(len(names) - 1, axis=2) / (len(names) - 1),
            foreign_shares=one.rows.foreign_shares.repeat(len(names) - 1, 0) / (len(names) - 1),
        )
        equations = [
            replace(
                one, campaign=own, rows=replace(rows, campaigns=(*names[:at], *names[at + 1 :]))
            )
            for at, own in enumerate(names)
        ]
        return np.array([own.effects[:2] for own in solve(equations, VALUE, 0, START)])

    many, [pair, _] = account(names), account(names[:2])
    assert np.isfinite(many).all()
    # The mean of 192 draws is good to 0.07 of their standard deviation at worst.
    assert (np.abs(many.mean(axis=2) - pair.mean(axis=1)) < 0.3 * pair.std(axis=1)).all()
