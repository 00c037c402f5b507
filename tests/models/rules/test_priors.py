import pytest

from bidlift.models.rules.priors import parse_priors


@pytest.mark.parametrize(
    ("text", "priors"),
    [
        ("", {}),
        ("8+-3", {None: (8, 3)}),
        ("-0.5 ± .25", {None: (-0.5, 0.25)}),
        ("8+-3, Lyon+news = 1e1+/-2,", {None: (8, 3), "Lyon+news": (10, 2)}),
        ("Paris, TX=1+-2,age=18=3+-4,5+-6", {"Paris, TX": (1, 2), "age=18": (3, 4), None: (5, 6)}),
    ],
)
def test_priors_are_read_by_context(text, priors):
    assert parse_priors(text) == priors


@pytest.mark.parametrize(
    "text", ["8", "8+-0", "8+--1", "news=8", "1e200+-1", "1e999+-1", "8+-3,news"]
)
def test_prior_without_a_finite_mean_and_a_positive_sd_is_refused(text):
    with pytest.raises(ValueError, match=r"as in 8\+-3"):
        parse_priors(text)


def test_second_prior_for_one_context_is_refused():
    with pytest.raises(ValueError, match="two priors for news"):
        parse_priors("news=1+-1,news=2+-1")
