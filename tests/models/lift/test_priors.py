import numpy as np
import pytest
from logs import rules
from statistics_inputs import fitted, market

from bidlift.models.lift.priors import lift_priors

CONTEXTS = ("a+x", "a+y", "b+z", "b+w", "*")


@pytest.fixture(scope="module")
def moments():
    """Lifts of 1 in one city and 3 in the other, measured closely."""
    lift, variance = np.array([1.0, 1, 3, 3, 0]), np.array([1e-4] * 4 + [np.inf])
    return fitted(market(1000, contexts=4))[2]._replace(lift=lift, variance=variance, mean=2.0)


def learned(moments, parts=True, **settings):
    return lift_priors(moments, CONTEXTS, 0.3, rules(**settings), parts)[0]


def test_stated_priors_are_in_plain_currency_before_margin(moments):
    own = rules(price_unit="cpm", margin=0.5, lift_prior="8+-3,a+x=12+-2")
    expected = np.array([[0.024, 0.004**2], *[[0.016, 0.006**2]] * 4])
    assert lift_priors(moments, CONTEXTS, 0.3, own, True)[1] == pytest.approx(expected)
    assert lift_priors(moments, CONTEXTS, 0.3, rules(), True)[1].tolist() == [[0, np.inf]] * 5


def test_context_leans_to_those_that_share_its_city_only_with_features(moments):
    shared = learned(moments)[:, 0]
    plain = learned(moments, parts=False)[:, 0]
    assert shared[0] < 2 < shared[2]
    assert plain == pytest.approx([7 / 3, 7 / 3, 5 / 3, 5 / 3, 2], abs=0.01)


def test_prior_stated_for_one_context_silences_the_others_there_alone(moments):
    usual = learned(moments)
    priors = learned(moments, lift_prior="a+x=9+-2")
    assert priors[0, 0] == 9 and priors[0, 1] > 100 * 2**2
    assert priors[1:] == pytest.approx(usual[1:])


@pytest.mark.parametrize(("stated", "centre"), [("", 0.3), ("5+-1", 5)])
def test_prior_with_no_comparison_is_at_the_stated_lift_or_the_opening_bid(moments, stated, centre):
    unknown = moments._replace(variance=np.full(5, np.inf))
    priors = learned(unknown, lift_prior=stated)
    assert priors[:, 0] == pytest.approx(centre)


def test_prior_for_a_new_context_scales_with_the_campaigns_lift_once_orders_have_come(moments):
    unknown = moments._replace(variance=np.full(5, np.inf), mean_variance=0.0)
    orders = (moments.orders.orders / moments.noise.value_scale).sum()
    guessed = 5 / (5 + orders)
    # With no comparison, all that is left is the mean's own prior, which the orders have loosened.
    assert learned(unknown)[-1, 1] ** 0.5 == pytest.approx((1 - guessed) * 2 / guessed, rel=0.005)


def test_prior_is_wider_where_users_spend_unlike_the_others(moments):
    usual = moments._replace(noise=moments.noise._replace(level=np.ones(5)))
    dear = moments._replace(noise=moments.noise._replace(level=np.array([1.0, 1, 1, 1, 4])))
    assert learned(dear)[-1, 1] - learned(usual)[-1, 1] == pytest.approx((2 * 3) ** 2)
