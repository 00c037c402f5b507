import json
import pickle
import re
from argparse import ArgumentParser
from dataclasses import MISSING
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from bidlift.messages.errors import InputError
from bidlift.pipeline.settings.beam_args import check_beam_flags
from bidlift.pipeline.settings.context_parts import context_names
from bidlift.pipeline.settings.declared import DECLARED, is_required
from bidlift.pipeline.settings.flags import declare_settings, settings_from
from bidlift.pipeline.settings.notation import spelled

MANUAL = Path(__file__).parents[3] / "docs" / "settings.md"
BASE = """
bids = "b.csv"
wins = "w.csv"
conversions = "c.csv"
out = "out"
auction = "second_price"
max_bid = 5
"""
LIVE = [f"--{name}=projects/p/subscriptions/{name}" for name in ("bids", "wins", "conversions")]


def parse(*flags):
    parser = ArgumentParser(allow_abbrev=False)
    declare_settings(parser)
    return settings_from(parser.parse_args(flags))


@pytest.fixture
def configured(tmp_path):
    def load(more="", *flags, encoding="utf-8", newline="\n"):
        path = tmp_path / "run.toml"
        path.write_bytes((BASE + more).replace("\n", newline).encode(encoding))
        return parse("--config", str(path), *flags)

    return load


def test_flags_beat_the_file_in_either_spelling(configured):
    settings = configured('win-timeout = "1m"\nround = "1h"', "--max-bid=7", "--win_timeout=90s")
    assert (settings.max_bid, settings.timeout_ms, settings.round_ms) == (7, 90_000, 3_600_000)


def test_empty_flag_clears_what_the_file_gave(configured):
    assert configured('half_life = "3d"').half_life == timedelta(days=3)
    assert configured('half_life = "3d"', "--half_life=").half_life is None


def test_missing_settings_are_all_named_at_once():
    with pytest.raises(InputError) as raised:
        parse("--bids=b.csv")
    assert re.findall(r"\n  --(\w+)", str(raised.value)) == [
        "wins",
        "conversions",
        "auction",
        "max_bid",
    ]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_config_reads_the_same_however_it_was_saved(configured, encoding, newline):
    more = '# Été, à Zürich\n[campaigns."café"]\nmax_bid = 2\n'
    settings = configured(more, encoding=encoding, newline=newline)
    assert settings.for_campaign("café").max_bid == 2


def test_campaigns_flag_is_laid_over_the_files_tables(configured):
    tables = "[campaigns.shoes]\nmax_bid = 2\nmargin = 0.5\n[campaigns.hats]\nmax_bid = 3"
    for flag in ('{"shoes": {"max_bid": 4}}', "{shoes = {max_bid = 4}}"):
        assert configured(tables, f"--campaigns={flag}").campaigns == {
            "shoes": {"max_bid": 4, "margin": 0.5},
            "hats": {"max_bid": 3},
        }


@pytest.mark.parametrize(
    "written", ['"2026-04-01 02:00"', "2026-04-01T02:00:00", "2026-04-01T00:00:00Z", "1775001600"]
)
def test_as_of_without_a_zone_is_in_the_timezone_setting(configured, written):
    settings = configured(f"as_of = {written}", "--timezone=Europe/Paris")
    assert settings.as_of == datetime(2026, 4, 1, tzinfo=UTC)


def test_layout_carries_the_streams_columns_and_the_shared_conventions(configured):
    more = 'decimal_mark = ","\nwin_columns = {auction_id = "ID", price = 21}'
    layout = configured(more, "--timezone=Asia/Shanghai").layout("wins")
    assert layout.mapped == {"auction_id": ("ID",), "price": (21,)}
    assert (layout.stream, layout.timezone, layout.decimal_mark) == ("wins", "Asia/Shanghai", ",")


def test_only_pubsub_inputs_are_live(configured):
    assert configured("", *LIVE).live
    assert not configured("", "--bids=gs://projects/p/topics/t").live


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("maxbid = 3", "run.toml: 'maxbid' is not a setting. Did you mean max_bid?"),
        ("max-bid = 3", "max_bid is set twice"),
        ("round = 30", "round needs a unit: write 30s, 30m, 30h or 30d"),
        ("round = 30m", "durations go in quotes"),
        ('checkpoint = "C:\\Users\\x"', "single quotes"),
        ('policy = "thomson"', "Did you mean thompson?"),
        ("margin = 30", "margin must be at most 1"),
        ("margin = nan", "margin must be a finite number"),
        ("margin = true", "margin must be a plain number"),
        ("shards = 1.5", "shards must be a whole number"),
        ("checkpoint = [1]", "checkpoint must be text"),
        ('timezone = "Paris"', "timezone 'Paris' is not known"),
        ('as_of = "soon"', "as_of: "),
        ('bid_columns = "price=3"', "bid_columns names the field"),
        ('bid_topic = "bids"', "projects/P/topics/T"),
        ('campaigns = "shoes"', "campaigns must be JSON"),
        ("[campaigns]\nmax_bid = 1", "one table a campaign"),
        ('[campaigns.a]\nround = "1h"', "go above the first table"),
        ("[campaigns.a]\nmax_bids = 1", "Did you mean max_bid?"),
        ("[campaigns.a]\nmax_bid = -1", "[campaigns.a]: max_bid must be above 0"),
        ("[campaigns.shop.com]\nmax_bid = 1", '[campaigns."shop.com"]'),
        ("x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_mistake_in_the_file_is_named(configured, more, message):
    with pytest.raises(InputError, match=re.escape(message)):
        configured(more)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (LIVE[:2], "all files or all Pub/Sub"),
        ([*LIVE, "--as_of=2026-04-01"], "as_of ends a replay of files"),
        (["--out="], "nowhere to go"),
        (["--bids="], "bids is empty"),
        (["--out=projects/p/topics/t"], "out must be a folder"),
        ([*LIVE, "--bids=projects/p/topics/t", "--bid_topic=projects/p/topics/t"], "also an input"),
        (["--config=absent.toml"], "Cannot read the config file absent.toml"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(configured, flags, message):
    with pytest.raises(InputError, match=message):
        configured("", *flags)


def test_settings_survive_json_and_pickling(configured):
    settings = configured(
        'as_of = 2026-04-01\nround = "1h30m"\ntimezone = "UTC"\n[campaigns.a]\nmargin = 0.2'
    )
    flags = [
        f"--{name}={json.dumps(value) if name == 'campaigns' else value}"
        for name, value in json.loads(json.dumps(settings.to_json())).items()
        if value is not None
    ]
    assert parse(*flags) == settings == pickle.loads(pickle.dumps(settings))


def test_beam_gets_its_own_flags():
    flags = ["--runner=DataflowRunner", "--project", "p", "--no_auth", "--experiments=a"]
    assert check_beam_flags(flags, [*DECLARED, "config"]) is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max_bids", "3"], "Did you mean --max_bid?"),
        (["--attribution_win=3d"], "Did you mean --attribution_window?"),
        (["--runne=DirectRunner"], "Did you mean --runner?"),
        (["--num_workers=many"], "--num_workers: invalid int"),
        (["bids-2.csv"], "Put a glob in quotes"),
    ],
)
def test_flag_that_beam_would_ignore_is_refused(flags, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_beam_flags(flags, [*DECLARED, "config"])


def test_no_setting_hides_one_of_beams_options():
    from apache_beam.options.pipeline_options import PipelineOptions

    assert not PipelineOptions([]).get_all_options().keys() & {*DECLARED, "config"}


def test_manual_lists_every_setting_with_its_default():
    def default(declared):
        if is_required(declared):
            return "required"
        blank = declared.default in (None, "", MISSING)
        return "" if blank else f"`{spelled(declared.default)}`"

    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted((name, cell.strip()) for name, cell in rows) == sorted(
        (name, default(declared)) for name, declared in DECLARED.items()
    )


def test_manuals_example_is_a_valid_config(tmp_path):
    example = re.search(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "run.toml").write_text(example)
    assert parse(f"--config={tmp_path}/run.toml").for_campaign("shoes").daily_budget == 500


def test_conversion_values_are_text_or_a_table_and_reach_the_parser(configured):
    table = '[conversion_values]\nsignup = 2\n"Web lead" = 15.5'
    assert configured(table).type_values == {"signup": 2, "web lead": 15.5}
    assert configured(table, "--conversion-values=call=3").type_values == {"call": 3}
    assert "type" in configured(table).layout("conversions").sources
    assert "type" not in configured(table, "--conversion_values=").layout("conversions").sources


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ("", ()),
        ('bid_columns = "context=City + Site name"', ("City", "Site name")),
        ('bid_columns = "context=city+city"', ("city", "city")),
        ('bid_columns = "context=city+4"', ()),
        ('context_parts = " city , site"', ("city", "site")),
        ('context_parts = ["city", "site"]\nbid_columns = "context=3+4"', ("city", "site")),
        ('context_parts = "a,b,c"\nbid_columns = "context=x+y"', ("a", "b", "c")),
    ],
)
def test_context_pieces_take_the_names_given_or_those_of_their_columns(configured, more, names):
    settings = configured(more)
    assert context_names(settings.context_parts, settings.bid_columns) == names


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        ('context_parts = "city,,site"', "blank name"),
        ('context_parts = "city,City"', "'City' twice"),
        ('context_parts = "city+site"', "commas between them"),
        ("context_parts = [1, 2]", "must be text"),
        ('context_parts = "a,b"\nbid_columns = "context=x+y+3"', "only 2 of the 3 columns"),
        ("conversion_values = {lead = -1}", "at least 0"),
        ("conversion_values = {lead = true}", "cannot take 'lead=True'"),
        ("conversion_values = {web.lead = 1}", '"web.lead" = 2'),
        ('conversion_values = {"a,b" = 1}', "no comma"),
    ],
)
def test_bad_context_parts_or_conversion_values_say_what_to_mend(configured, more, complaint):
    with pytest.raises(InputError, match=complaint):
        configured(more)
