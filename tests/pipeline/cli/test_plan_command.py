import re
from dataclasses import replace

import pytest
from out_folders import SETTINGS, bid_row, statement, write_folder

from bidlift.models.returns.planning import Trial
from bidlift.pipeline.cli import main

FLAGS = "--auctions_per_day 100000 --win-rate 20% --conversion_rate 0.001 --order_value 60"


def planned(capsys, *words):
    """The text, and each row's days, wins, spend, profit and forgone revenue."""
    assert main(["plan", *" ".join(map(str, words)).split()]) == 0
    text = capsys.readouterr().out
    rows = [line.replace(",", "").split()[-5:] for line in text.splitlines() if line[:2] == "  "]
    return " ".join(text.split()), [[float(cell.replace("n/a", "nan")) for cell in r] for r in rows]


def test_flags_give_the_days_and_the_cost_that_a_reader_can_check(capsys):
    # An auction's spend has variance 0.001 * 60^2 * 2 = 7.2 if lost, and 9 if won. So the lift's is
    # (9 / 0.2 + 7.2 / 0.8) / n = 54 / n, or 81 / n with room for a bias.
    # Then n = 81 * ((1.696 + 0.842) / 0.015)^2 = 2,318,200.
    text, rows = planned(capsys, FLAGS, "--lift 15 --price 5")
    (plain, beside, alone), precise = rows[:3], rows[len(rows) // 2]
    assert "which adds 25% to that" in text
    assert plain == pytest.approx([24, 463_640, 2318, 4636, 0], rel=1e-3)
    assert beside == pytest.approx([26, 463_640, 2318, 4636, 773], rel=1e-3)
    assert alone[0] > 10 * plain[0]
    assert precise[1] == pytest.approx(0.2 * 81 * (1.696 / 0.0015) ** 2, rel=1e-3)


def test_lift_may_be_a_share_or_an_amount_in_any_unit_after_the_margin(capsys):
    ways = "--lift 25%", "--lift 0.015 --price_unit impression", "--lift 7.5 --margin 0.5"
    assert {planned(capsys, FLAGS, way)[1][0][1] for way in ways} == {
        planned(capsys, FLAGS, "--lift 15")[1][0][1]
    }
    assert len(planned(capsys, FLAGS, "--holdout 0 --precision 0.2")[1]) == 2
    assert "Give --price" in planned(capsys, FLAGS)[0]


def test_run_stands_in_for_the_flags_and_a_flag_beats_it(tmp_path, capsys):
    settings = SETTINGS | {"attribution_window": "3d", "holdout": 0.2}
    out = write_folder(tmp_path, [bid_row()], settings=settings, statements=[statement()])
    text, rows = planned(capsys, out)
    assert rows == planned(capsys, FLAGS, "--lift 15 --price 5 --holdout 0.2")[1]
    assert "wait 3d" in text and "200,000 wins count" in text
    assert planned(capsys, out, "--auctions_per_day 200000")[1][0][:2] == [12, rows[0][1]]


def test_runs_lift_is_not_planned_on_while_it_may_be_zero(tmp_path, capsys):
    rows = [bid_row(warnings=("price_unit",))]
    text, _ = planned(capsys, write_folder(tmp_path, rows, statements=[statement(revenue=100.0)]))
    assert "adds 10% to that" in text and "in doubt: price_unit" in text


def test_campaign_that_shows_too_little_does_not_stop_the_others(tmp_path, capsys):
    young = replace(statement("new"), trial=Trial(500.0, 0.3, 0.0, 0.0))
    rows = [bid_row(campaign=name) for name in ("new", "old")]
    out = write_folder(tmp_path, rows, statements=[young, statement("old")])
    text, _ = planned(capsys, out)
    assert "Campaign old" in text and "of 'new'. Give --conversion_rate, --order_value" in text
    assert (
        main(["plan", out, "--campaign", "new"]) == main(["plan", out, "--campaign", "olds"]) == 2
    )
    assert "Did you mean old?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--win_rate 0.2", "or else --auctions_per_day, --conversion_rate, --order_value"),
        (f"{FLAGS} --win_rate 20", "--win_rate: must be a share"),
        (f"{FLAGS} --holdout 1", "--holdout: must be a share"),
        (f"{FLAGS} --lift 0", "--lift: must be an amount above 0"),
        (f"{FLAGS} --power 0.2", "--power: must be a chance from 0.5"),
        (f"{FLAGS} --order_value nan", "--order_value: must be a plain number"),
        (f"{FLAGS} --campaign a", "Give that run's `out` folder too"),
        ("nowhere", "Give the `out` folder of a run"),
    ],
)
def test_mistake_is_named(words, message, capsys):
    assert main(["plan", *words.split()]) == 2
    assert re.search(re.escape(message), capsys.readouterr().err)
