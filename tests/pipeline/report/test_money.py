import json
import math

import pytest
from out_folders import SETTINGS, bid_row, statement, write_folder

from bidlift.messages import InputError
from bidlift.models.base.warnings import WarningFlag
from bidlift.pipeline.report.folder import read_outcome
from bidlift.pipeline.report.terminal import print_outcome

HARMLESS = {"poor_mixing", "too_many_contexts", "bids_gap", "wins_gap", "conversions_gap"}
QUALIFYING = {"no_baseline", "confounded", "unbalanced", "odd_values"}


@pytest.fixture
def printed(tmp_path, capsys):
    def lines(*warnings, settings=None, campaign="default", **figures):
        rows, own = [bid_row(campaign=campaign, warnings=warnings)], SETTINGS | (settings or {})
        statements = [statement(campaign, **figures)]
        print_outcome(
            read_outcome(write_folder(tmp_path, rows, settings=own, statements=statements))
        )
        return capsys.readouterr().out.splitlines()

    return lines


def test_summary_leads_with_the_money_in_the_users_currency(printed):
    first, *others = printed(settings={"currency": "eur"}, changes=[("web", 3.0, 5.0, 12.5)])
    assert first == (
        "The campaign paid: 1,000 EUR of spend brought 3,000 EUR of incremental revenue "
        "(90% interval 2,500 to 3,500), or 3.00 times as much, for a profit of 2,000 EUR."
    )
    assert "cost 100 EUR, and bring 300 EUR of incremental revenue: 12.50 EUR more" in " ".join(
        " ".join(others).split()
    )


@pytest.mark.parametrize(
    ("figures", "opening", "ending"),
    [
        ({"revenue": 400.0}, "The campaign did not pay", "for a loss of 600."),
        ({"revenue": 1200.0}, "It is not yet clear whether the campaign paid", "a profit of 200."),
        (
            {"revenue": math.nan},
            "It cannot be told whether",
            "could be learned from.",
        ),
        ({"campaign": "shoes"}, "Campaign shoes paid", "2,000."),
        ({"bot_wins": 9000.0}, "The campaign paid", "no revenue from the 9,000 wins of bots."),
        ({"settings": {"half_life": "7d"}}, "The campaign pays at its recent", "half_life leaves."),
        ({"unfollowed_wins": 1e5}, "The campaign paid", "50% of wins that were not followed."),
        ({"revenue": 400.0, "silent_days": 5.0}, "It is not yet", "5.0 days lack their orders."),
        ({"revenue": 400.0, "blank": ["high"]}, "It is not yet clear", "through its window."),
        ({"revenue": -900.0, "blank": ["high"]}, "It is not yet clear", "through its window."),
        ({"blank": ["high"]}, "The campaign paid", "through its window."),
        ({"revenue": 400.0, "unpriced_spend": 900.0}, "It is not yet clear", "cost their bids."),
    ],
)
def test_sentence_claims_no_more_than_the_figures_allow(printed, figures, opening, ending):
    first = printed(**figures)[0]
    assert first.startswith(opening) and first.endswith(ending)


def test_with_no_baseline_all_is_a_bound_and_only_a_loss_is_sure(printed):
    first, second, *_ = printed("no_baseline", blank=["low"])
    assert first.startswith("It is not yet clear") and "with no baseline" in first
    assert "at most 3,500" in first and "profit of at most 2,500" in first
    assert "revenue" not in second
    assert "did not pay" in printed("no_baseline", revenue=400.0, blank=["low"])[0]


@pytest.mark.parametrize(
    ("warnings", "blank", "words"),
    [((), ["high"], "2,500 or more"), (["no_baseline"], ["low", "high"], "of any size")],
)
def test_blank_bound_is_put_in_words(printed, warnings, blank, words):
    first = printed(*warnings, blank=blank)[0]
    assert "seems to have brought 3,000" in first and f"(90% interval {words})" in first
    assert "n/a" not in first and "at most" not in first


@pytest.mark.parametrize("warning", [*(flag.name.lower() for flag in WarningFlag), "a_later_one"])
def test_every_warning_that_bears_on_the_figures_changes_the_sentence(printed, warning):
    plain, warned = printed()[0], printed(warning)[0]
    assert (warned == plain) == (warning in HARMLESS)
    if warning not in {*HARMLESS, *QUALIFYING}:
        assert warned.startswith(f"The figures of the campaign cannot be trusted ({warning})")


def test_outlook_owns_up_to_a_budget_that_moves_the_bids(printed):
    assert "daily_budget moves" in " ".join(" ".join(printed(settings={"daily_budget": 9})).split())


def test_bias_that_was_corrected_leaves_the_verdict(printed):
    first = printed("unbalanced")[0]
    assert first.startswith("The campaign paid") and "allowing for rivals" in first


def test_wins_that_a_past_gap_hid_are_owned_up_to(printed, tmp_path):
    gap = {"stream": "wins", "start": "2026-03-01T00:00Z", "end": "2026-03-02T00:00Z"}
    (tmp_path / "gaps.json").write_text(json.dumps([gap | {"campaigns": ["default"]}]))
    assert printed()[0].endswith("not counting the wins that a gap in the feeds has hidden.")


@pytest.mark.parametrize("text", ["[{}]", "[1]", "{}", '[{"campaign": "a", "returns": []}]', "["])
def test_damaged_statements_are_named(text, tmp_path):
    folder = write_folder(tmp_path, [bid_row()])
    (tmp_path / "statements.json").write_text(text)
    with pytest.raises(InputError, match=r"statements.json is damaged"):
        print_outcome(read_outcome(folder))
