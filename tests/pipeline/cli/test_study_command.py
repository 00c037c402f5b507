import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from bidlift.pipeline.cli import main
from bidlift.simulation.study.catalog import STUDIES

EXAMPLES = Path(__file__).parents[3] / "examples"
SEVEN = ["ab", "etc", "ts_ots", "ts_corr", "bits_naive", "bits", "bidlift"]


def study(folder, words):
    assert main(["study", "--out", str(folder), "--workers", "1", *words.split()]) == 0
    return json.loads((folder / "study.json").read_text())


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
@pytest.mark.long
def test_papers_study_reports_all_seven_methods(tmp_path, capsys, auction):
    results = study(tmp_path, f"--auction {auction} --epochs 2 --rounds 20")
    assert list(results) == SEVEN
    for method, figures in results.items():
        reward_only = method.startswith("ts_")
        assert figures["regret"] > 0 and figures["regret_se"] > 0
        assert (figures["coverage"] is None) == reward_only
        assert (figures["mse"] is None) == (reward_only and auction == "first_price")
    assert results["bidlift"]["regret"] < results["ab"]["regret"]
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    printed = next(line for line in lines if line[0] == "ab")[1].replace(",", "")
    assert float(printed) == pytest.approx(results["ab"]["regret"], abs=0.5)
    assert results["bidlift"]["epochs_won"] is None and results["ab"]["epochs_won"] > 0
    for name in ("regret", "mse", "regret_by_context", "mse_by_context"):
        assert imread(tmp_path / f"{name}.png").std() > 0


@pytest.mark.slow
def test_greedy_study_plays_the_four_greedy_methods_which_give_no_intervals(tmp_path, capsys):
    results = study(tmp_path, "--auction first_price --market greedy --epochs 1 --rounds 3")
    assert list(results) == ["greedy_ots", "greedy_corr", "greedy_naive", "greedy_bits"]
    assert all(each["coverage"] is each["epochs_won"] is None for each in results.values())
    assert {"regret_median", "epochs_won", "locked"} <= set(capsys.readouterr().out.split())


@pytest.mark.slow
def test_bidder_study_prints_how_well_standard_errors_and_warnings_hold(tmp_path, capsys):
    words = "--auction second_price --market loyal --epochs 1 --rounds 3 --auctions 500"
    assert list(study(tmp_path, words)) == ["loyal", "loyal_effect"]
    assert {"rmse", "sd_ratio", "unbalanced_rate"} <= set(capsys.readouterr().out.split())


def test_help_names_every_study(capsys):
    with contextlib.suppress(SystemExit):
        main(["study", "--help"])
    assert set(STUDIES) <= set(re.findall(r"\w+", capsys.readouterr().out))


@pytest.mark.slow
def test_sparse_study_adds_two_policies_and_counts_locked_contexts(tmp_path):
    results = study(tmp_path, "--auction second_price --market sparse --epochs 1 --rounds 4")
    assert list(results) == [*SEVEN, "mean", "thompson"]
    assert results["ab"]["locked"] == 0 and results["ab"]["regret_se"] is None


@pytest.mark.slow
def test_each_price_file_is_a_case_beside_the_gumbel_twin(tmp_path):
    (tmp_path / "mine.info.json").write_text('{"price_counter_train": [0, 0, 5, 1, 0, 4]}')
    words = "--auction first_price --market floors --epochs 1 --rounds 2 --auctions 500"
    results = study(tmp_path, f"{words} --prices {tmp_path / 'mine.info.json'}")
    assert list(results) == ["mine_logs", "mine_closed_loop", "gumbel_logs", "gumbel_closed_loop"]
    assert list(results["mine_logs"]) == ["bidlift", "no_free_win_curve"]


@pytest.mark.slow
def test_own_market_and_policy_plug_in_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.setattr(sys, "path", list(sys.path))
    own = "--market own_study:slow_buyers --policy own_study:LastTouch"
    results = study(tmp_path, f"--auction second_price --epochs 1 --methods ab {own}")
    assert list(results) == ["ab", "own_study:LastTouch"]
    assert results["own_study:LastTouch"]["bias"] > 1


@pytest.mark.slow
def test_example_shows_last_touch_losing_to_the_learner():
    done = subprocess.run(
        [sys.executable, EXAMPLES / "own_study.py"], capture_output=True, text=True, check=True
    )
    regret = {line.split(":")[0]: line.split()[2] for line in done.stdout.splitlines()}
    assert float(regret["bidlift"].strip(",")) < float(regret["last_touch"].strip(","))


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--market papr", "no market named 'papr'"),
        ("--methods abc", "no method named 'abc'"),
        ("--policy json:nothing", "json has no class or function nothing"),
        ("--epochs 0", "epochs must be at least 1"),
        ("--seed -1", "seed must be at least 0"),
        ("--market floors", "Give --auction first_price"),
        ("--market shared_score", "Give --auction first_price"),
        ("--prices some.json", "Add --market floors"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(tmp_path, capsys, words, complaint):
    assert main(["study", "--auction", "second_price", "--out", str(tmp_path), *words.split()]) == 2
    assert complaint in capsys.readouterr().err
