from functools import partial

import pytest
import shop_exports


@pytest.fixture
def run(tmp_path):
    return partial(shop_exports.run, tmp_path)


@pytest.fixture
def refusal(tmp_path, capsys):
    return partial(shop_exports.refusal, tmp_path, capsys)


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    result = shop_exports.run(tmp_path_factory.mktemp("plain"))
    assert result.ledger == {
        "bids": {"won": 30, "lost": 30},
        "wins": {"matched": 30},
        "conversions": {"attributed": len(shop_exports.ORDERS)},
    }
    assert not result.warnings
    return result


@pytest.fixture
def as_plain(run, plain):
    """Runs an export that must give the plain logs' table with no warning, and gives its ledger."""

    def check(**inputs):
        result = run(**inputs)
        assert (result.rows, result.warnings, result.told) == (plain.rows, set(), "")
        return result.ledger

    return check
