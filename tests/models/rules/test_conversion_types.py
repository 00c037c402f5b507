import pytest
from logs import rules


def test_types_are_trimmed_and_folded():
    text = " Sign\xa0Up = 2, \uff2cEAD=1.5e1,Cafe\u0301=0,"
    assert rules(conversion_values=text).type_values == {"sign up": 2, "lead": 15, "café": 0}
    assert rules().type_values == {}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("signup", "cannot take 'signup'"),
        ("signup=", "cannot take 'signup='"),
        ("=2", "cannot take '=2'"),
        ("signup=$2", "plain number"),
        ("signup=2,5", "cannot take '5'"),
        ("signup=2;lead=15", "commas between them"),
        ("signup=-2", "'signup' the value -2.*at least 0"),
        ("signup=nan", "finite"),
        ("signup=1e999", "finite"),
        ("lead=1, Lead=1", "'Lead' twice"),
        ({"lead": 1}, "must be text"),
    ],
)
def test_bad_values_are_refused_when_the_rules_are_made(text, complaint):
    with pytest.raises(ValueError, match=f"conversion_values.*{complaint}"):
        rules(conversion_values=text)
