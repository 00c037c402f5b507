import csv
import json
from collections import Counter
from datetime import UTC, datetime

import pytest
from served import append, finish_run, lines, round_of

from bidlift.pipeline.cli import main
from bidlift.pipeline.export import beeswax
from bidlift.pipeline.export.beeswax_features import cell_for
from bidlift.pipeline.export.model import draw_model

ADDRESS = "s3://beeswax-data-us-east-1/bid_models/acme"
SETTINGS = {"price_unit": "cpm", "max_bid": 5e6, "context_parts": "geo_city,domain", "round": "1h"}
CONTEXTS = ("1+a.com", "2+b.com", "*")


@pytest.fixture
def export(tmp_path, capsys):
    """Gives the exit status, and what was printed."""
    (out := tmp_path / "out").mkdir()

    def export(rows, *flags, **settings):
        finish_run(out, rows)
        (out / "run.json").write_text(json.dumps(SETTINGS | settings))
        status = main(["export", str(out), f"--to={tmp_path}/model", *flags])
        return status, "".join(capsys.readouterr())

    return export


@pytest.fixture
def as_beeswax(export, tmp_path):
    """Gives the lines of the files that the manifest names, and what was printed."""

    def as_beeswax(rows, *flags, **settings):
        status, said = export(rows, "--format=beeswax", f"--address={ADDRESS}/", *flags, **settings)
        assert status == 0, said
        named = json.loads((tmp_path / "model/manifest.json").read_text())["model_predictions"]
        files = [tmp_path / "model" / name.removeprefix(f"{ADDRESS}/") for name in named]
        assert sorted(files) == sorted((tmp_path / "model").glob("*.csv"))
        return [line for file in files for line in file.read_text("utf-8").splitlines()], said

    return as_beeswax


def test_model_has_a_column_for_each_part_and_leaves_the_star_to_the_default(as_beeswax, tmp_path):
    written, said = as_beeswax(round_of(3, CONTEXTS))
    assert written == ["geo_city|domain|value", "1|a.com|3", "2|b.com|3"]
    assert json.loads((tmp_path / "model/manifest.json").read_text()) == {
        "model_predictions": [f"{ADDRESS}/bid-model-0001.csv"],
        "metadata": {"fields": ["geo_city", "domain"]},
    }
    assert "Set it to 3," in said and "Warning" not in said


@pytest.mark.parametrize(
    ("unit", "bid", "least", "value"),
    [
        ("cpm", 2.5, 0, "2.5"),
        ("cpm", 1e-7, 0, "0.0000001"),
        ("cpm", 100.0, 0, "100"),
        ("impression", 0.0025, 0, "2.5"),
        ("impression_micros", 2500.0, 100, "2.5"),
        ("impression_micros", 0.0, 100, "0.1"),
        ("cpm_micros", 2.5e6, 0, "2.5"),
    ],
)
def test_value_is_a_cpm_and_min_bid_is_in_price_unit(as_beeswax, unit, bid, least, value):
    rows = round_of(1, CONTEXTS, bid_choices=(bid,))
    assert as_beeswax(rows, f"--min_bid={least}", price_unit=unit)[0][1] == f"1|a.com|{value}"


def test_each_row_draws_by_itself_and_each_export_afresh(tmp_path):
    append(tmp_path, lines(round_of(1, map(str, range(3000)), bid_choices=(1.0, 2.0, 2.0))))
    first, second = (
        [bid for _, bid in draw_model(str(tmp_path), None, 0, None).priced] for _ in range(2)
    )
    assert Counter(first) == pytest.approx({1.0: 1000, 2.0: 2000}, abs=105)  # Four standard errors.
    assert first != second


@pytest.mark.parametrize(
    ("feature", "piece", "cell"),
    [
        ("platform_js", "TRUE", "1"),
        ("rewarded", "false", "0"),
        ("banner_width", "250.0", "250"),
        ("hour_of_day_utc", "07", "7"),
        ("geo_zip", "07011", "07011"),
        ("platform_os_version", "8.0", "8.0"),
        ("platform_device_make", "-1", ""),
        ("deal_id", "N/A", ""),
        ("geo_city", "", ""),
        ("site_name", "Zürich, heute", "Zürich, heute"),
    ],
)
def test_logs_spelling_becomes_the_models(feature, piece, cell):
    assert cell_for(feature, piece) == cell


@pytest.mark.parametrize(
    ("feature", "piece"),
    [
        ("hour_of_day_utc", "24"),
        ("day_of_week_utc", "0"),
        ("banner_width", "2.5"),
        ("platform_js", "2"),
        ("inventory_source", "Rubicon"),
        ("publisher_id", "26086"),
        ("geo_zip", "7011"),
        ("geo_country", "US"),
        ("targeted_segment", "a-1,a-2"),
        ("user_time_of_week", "1440"),
    ],
)
def test_value_that_breaks_its_features_rule_is_refused(feature, piece):
    with pytest.raises(ValueError, match=f"its {feature} must be"):
        cell_for(feature, piece)


def test_context_that_the_format_cannot_hold_is_told_and_left_out(as_beeswax):
    odd = ["3+a|b", "4+a\nb", '5+"a', "6+*", "7+a+b", "8", "Lyon+a.com", "9+=1", "10+\x1b[2J"]
    written, said = as_beeswax(round_of(3, [*odd, *CONTEXTS]))
    assert written[1:] == ["1|a.com|3", "2|b.com|3"]
    assert all(f"Left out {context!r}: " in said for context in odd)


def test_of_two_contexts_with_the_same_cells_the_busier_counts(as_beeswax):
    rows = round_of(1, ["+a.com", "*"]) + round_of(
        1, ["-1+a.com"], auctions=9999, bid_choices=(7.0,)
    )
    written, said = as_beeswax(rows)
    assert written[1:] == ["|a.com|7"] and "Left out '+a.com'" in said


def test_one_part_may_hold_a_plus(as_beeswax):
    written, _ = as_beeswax(round_of(1, ["Disney+", "*"]), "--context_parts=app_name")
    assert written == ["app_name|value", "Disney+|1"]


def test_files_are_split_by_bytes_and_an_earlier_exports_are_removed(
    as_beeswax, tmp_path, monkeypatch
):
    monkeypatch.setattr(beeswax, "FILE_BYTES", 100)
    monkeypatch.setattr(beeswax, "MODEL_BYTES", 500)
    written, said = as_beeswax(round_of(1, [*(f"{n}+ééé.com" for n in range(10, 50)), "*"]))
    sizes = [file.stat().st_size for file in (tmp_path / "model").glob("*.csv")]
    assert sizes == [22 + 4 * 16] * 10 and "allows 500 in all" in said
    assert Counter(written) == {"geo_city|domain|value": 10} | {
        f"{n}|ééé.com|1": 1 for n in range(10, 50)
    }
    assert len(as_beeswax(round_of(1, CONTEXTS))[0]) == 3


def test_stale_table_with_warnings_is_exported_and_all_is_told(as_beeswax):
    old = {"time": datetime(2026, 1, 1, tzinfo=UTC), "warnings": ("wins_gap",), "holdout": 0.1}
    written, said = as_beeswax(round_of(0, CONTEXTS, **old), holdout=0.1)
    assert written[1] == "1|a.com|0"
    assert all(word in said for word in ("is stale", "wins_gap", "--min_bid", "holdout of 0.1"))


def test_csv_has_the_one_campaign_with_every_name_as_text(export, tmp_path):
    rows = round_of(2, ["=1+a,b", "x+y+z", "*"], ("hats", "shoes"))
    status, said = export(rows, "--format=csv", "--campaign=shoes", context_parts="@city,bid")
    with (tmp_path / "model/bid-table.csv").open(newline="") as file:
        assert [row[:-1] for row in csv.reader(file)] == [
            ["campaign", "context", "'@city", "context.bid", "bid"],
            ["shoes", "'=1+a,b", "'=1", "a,b", "2.0"],
            ["shoes", "x+y+z", "", "", "2.0"],
            ["shoes", "*", "*", "*", "2.0"],
        ]
    assert status == 0 and "'x+y+z' are left blank" in said


@pytest.mark.parametrize(
    ("flags", "settings", "told"),
    [
        ([], {}, "Give --campaign, with one of 'hats', 'shoes'"),
        (["--campaign=shoe"], {}, "Did you mean shoes?"),
        (["--campaign=hats", "--min_bid=-1"], {}, "from 0 up"),
        (["--campaign=hats", "--min_bid=nan"], {}, "from 0 up"),
        (
            ["--campaign=hats", "--min_bid=5"],
            {"campaigns": {"hats": {"max_bid": 4}}},
            "max_bid of 4",
        ),
        (["--campaign=hats", "--address=/tmp"], {}, "s3://BUCKET"),
        (["--campaign=hats", "--to=s3://bucket"], {}, "Nothing is uploaded"),
        (["--campaign=hats"], {"context_parts": ""}, "have no names"),
        (["--campaign=hats"], {"context_parts": "geo_cty,domain"}, "Did you mean geo_city?"),
        (["--campaign=hats"], {"context_parts": "segment_recency,domain"}, "targeted_segment"),
        (["--campaign=hats"], {"context_parts": "frequency_window,domain"}, "only together"),
        (["--campaign=hats"], {"context_parts": "domain,geo_city"}, "none of the contexts"),
        (["--campaign=hats"], {"price_unit": None}, "price_unit"),
        (["--campaign=hats"], {"price_unit": "cents"}, "run.json"),
        (["--campaign=hats"], {"max_bid": "n/a"}, "run.json"),
    ],
)
def test_mistake_exits_2_and_writes_nothing(export, tmp_path, flags, settings, told):
    rows = round_of(1, CONTEXTS, ("hats", "shoes"))
    status, said = export(rows, "--format=beeswax", *flags, **settings)
    assert (status, (tmp_path / "model").exists()) == (2, False) and told in said
