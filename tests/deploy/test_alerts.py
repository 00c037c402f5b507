import json
import re
import subprocess

import fake_gcloud
import pytest
import yaml
from deployments import ROOT, program
from google.cloud.monitoring_v3 import AlertPolicy

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.events.ledger import ENTRIES

script = fake_gcloud.script
NAMES = sorted(path.stem for path in (ROOT / "deploy" / "alerts").glob("*.yaml"))
EARLIER = "mine\tads\tus-east1\nlonger\tads-2\tus-east1\nfar\tads\teurope-west1\nother\t\t\n"


def created(calls):
    texts = (word for call in calls for word in call if word.startswith("--policy="))
    return [yaml.safe_load(text.removeprefix("--policy=")) for text in texts]


@pytest.fixture
def policies(script):
    status, calls = script("alerts", "ads")
    assert status == 0
    return dict(zip(NAMES, created(calls), strict=True))


def query(policy):
    return policy["conditions"][0].get("conditionPrometheusQueryLanguage", {}).get("query", "")


def test_each_policy_is_googles_message_and_watches_only_its_job(policies):
    for written in policies.values():
        policy = AlertPolicy.from_json(json.dumps(written))
        [condition] = policy.conditions
        assert "@" not in json.dumps(written) and policy.documentation.content
        assert dict(policy.user_labels) == {"bidlift_job": "ads", "bidlift_region": "us-east1"}
        log = condition.condition_matched_log.filter
        assert bool(log) == bool(policy.alert_strategy.notification_rate_limit)
        for selector in re.findall(r"\{[^}]*\}", query(written)) or [log]:
            assert 'job_name="ads"' in selector and 'region="us-east1"' in selector


def test_source_raises_every_counter_and_logs_every_error_that_a_policy_names(policies):
    files = [*(ROOT / "transforms").rglob("*.py"), *(ROOT / "pipeline" / "beam").rglob("*.py")]
    source = "".join(path.read_text("utf-8") for path in files)
    raised = set(re.findall(r'"(\w+)"', source))
    raised |= {f"{stream}_{fate}" for stream, fate in ENTRIES}
    raised |= {f"warning_{flag.name.lower()}" for flag in WarningFlag}
    named = re.findall(r'metric_name=~?"(.*?)"', "".join(map(query, policies.values())))
    assert named and set("|".join(named).split("|")) - raised == set()
    log = policies["save_error"]["conditions"][0]["conditionMatchedLog"]["filter"]
    assert re.search(r' ("[^"]*)"$', log)[1] in source


def test_new_policies_get_the_flags_and_then_replace_only_this_jobs(script):
    status, calls = script("alerts", "ads", "--notification-channels=7", POLICIES=EARLIER)
    assert status == 0
    assert [call[2] for call in calls[2:]] == ["create"] * len(NAMES) + ["delete"]
    assert {call[-1] for call in calls[2:-1]} == {"--notification-channels=7"}
    assert calls[-1][3] == "mine"


def test_earlier_policies_stay_if_a_new_one_is_refused(script):
    status, calls = script("alerts", "ads", POLICIES=EARLIER, FAILS="monitoring policies create")
    assert status == 1 and not any("delete" in call for call in calls)


def test_older_gcloud_is_asked_through_its_alpha_component(script):
    status, calls = script("alerts", "ads", FAILS="monitoring")
    assert status == 0 and {call[0] for call in calls[1:]} == {"alpha"}


def test_windows_follow_the_jobs_round_and_saves(script):
    _, calls = script("alerts", "ads", ROUND_MINUTES="10", CHECKPOINT_MINUTES="60")
    assert set(re.findall(r"\[(\d+)m\]", "".join(map(query, created(calls))))) == {"25", "85"}
    _, calls = script("alerts", "ads", CHECKPOINT_MINUTES="0")
    assert len(created(calls)) == len(NAMES) - 3 and "save" not in str(created(calls))


# Each series has a value every 30 minutes, or `_` for none. The query is asked at the tenth hour.
RISING, FLAT, NEW, ENDED = "0+100x20", "900x20", "_x20 5", "0+100x8"
SERIES = [
    ("stale_table", {"bid_rows": RISING}, False),
    ("stale_table", {"bid_rows": FLAT}, True),
    ("stale_table", {"bid_rows": ENDED}, True),
    ("stale_table", {"bid_rows": "0+100x18", "bid_rows of the next job": NEW}, False),
    ("gap", {"warning_wins_gap": NEW}, True),
    ("gap", {"warning_bids_gap": RISING}, True),
    ("gap", {"warning_wins_gap": FLAT, "warning_no_baseline": RISING}, False),
    ("dead_letters", {"wins_read": RISING, "wins_rejected": NEW, "bids_read": "0+9999x20"}, True),
    ("dead_letters", {"wins_read": "0+9999x20", "wins_rejected": NEW}, False),
    ("dead_letters", {"wins_read": RISING, "wins_rejected": FLAT}, False),
    ("late_events", {"wins_read": RISING, "wins_nearly_late": NEW}, True),
    ("late_events", {"wins_read": "0+9999x20", "wins_nearly_late": NEW}, False),
    *((name, {name: NEW}, True) for name in ("state_near_limit", "slow_steps")),
    *((name, {name: FLAT}, False) for name in ("state_near_limit", "slow_steps")),
    ("save_failed", {"saves_failed": NEW}, True),
    ("save_failed", {"saves": RISING}, False),
    ("save_overdue", {"elapsed_time": "0+1800x20"}, True),
    ("save_overdue", {"elapsed_time": "0+1800x20", "saves": "1x20"}, True),
    ("save_overdue", {"elapsed_time": "0+1800x20", "saves": "_x12 1x8"}, False),
    ("save_overdue", {"elapsed_time": "_x18 0+1800x2"}, False),
    ("behind", {"data_watermark_age": "0+1800x20"}, True),
    ("behind", {"data_watermark_age": FLAT}, False),
]


def series(label, values):
    name, _, job_id = label.partition(" ")
    labels = (
        f'monitored_resource="dataflow_job",job_name="ads",region="us-east1",job_id="1{job_id}"'
    )
    if name not in ("elapsed_time", "data_watermark_age"):
        name, labels = "user_counter", f'{labels},metric_name="{name}"'
    return {"series": f"dataflow_googleapis_com:job_{name}{{{labels}}}", "values": values}


@pytest.mark.cluster
def test_prometheus_finds_each_query_true_just_when_it_should_be(policies, tmp_path):
    cases = [
        {
            "name": f"{name} {given}",
            "interval": "30m",
            "input_series": [series(*one) for one in given.items()],
            "promql_expr_test": [
                {
                    "expr": f"count({query(policies[name])}) > bool 0",
                    "eval_time": "10h",
                    "exp_samples": [{"labels": "{}", "value": 1}] * fires,
                }
            ],
        }
        for name, given, fires in SERIES
    ]
    (tmp_path / "cases.yaml").write_text(json.dumps({"tests": cases}))
    command = [program("promtool"), "test", "rules", tmp_path / "cases.yaml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert {name for name, _, _ in SERIES} == {name for name in NAMES if query(policies[name])}
