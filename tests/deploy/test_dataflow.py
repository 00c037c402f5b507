"""The graphs that Dataflow would be sent, built with no network."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from apache_beam.coders import coders
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability import common_urns, python_urns
from apache_beam.portability.api import beam_runner_api_pb2 as model
from deployments import BATCH, DRY_RUN, ROOT, STREAMING, dataflow_job
from logs import HOUR
from streams import stream_settings

from bidlift.messages import InputError
from bidlift.pipeline.beam.sizing import fit
from bidlift.pipeline.cli import main
from bidlift.pipeline.storage.checkpoint import Checkpoint

CHECKPOINT = "--checkpoint=gs://ads/checkpoint"
RECORDED = Path(__file__).with_name("stateful_steps.json")
RELEASES = sorted(ROOT.glob("tests/releases/stream-*/steps.json"))
STAGES = ("SettleAuctions", "AttributeConversions", "PoolByCampaign", "UpdatePosteriors")


@pytest.fixture(scope="module")
def streaming():
    return dataflow_job([*STREAMING, CHECKPOINT])


@pytest.fixture(scope="module")
def batch():
    return dataflow_job(BATCH)


def steps(job, kind):
    transforms = job.proto_pipeline.components.transforms.values()
    return {step.unique_name: step for step in transforms if step.spec.urn == kind.urn}


def coder_of(job, coder_id):
    coder = job.proto_pipeline.components.coders[coder_id]
    name = coder.spec.urn.removeprefix("beam:coder:")
    if coder.spec.urn == python_urns.PICKLED_CODER:
        name = type(coders.deserialize_coder(coder.spec.payload)).__name__
    parts = ", ".join(coder_of(job, part) for part in coder.component_coder_ids)
    return f"{name}({parts})" if parts else name


def state_of(job, spec):
    kind = spec.WhichOneof("spec")
    coder_ids = (value for _, value in getattr(spec, kind).ListFields())
    return " ".join([kind, *(coder_of(job, coder_id) for coder_id in coder_ids)])


def stateful_steps(job):
    """All that Dataflow compares before it hands a running job's state to its replacement."""
    described = {}
    for name, step in steps(job, common_urns.primitives.PAR_DO).items():
        payload = model.ParDoPayload.FromString(step.spec.payload)
        if not (payload.state_specs or payload.timer_family_specs):
            continue
        (source,) = step.inputs.values()
        described[name] = {
            "input": coder_of(job, job.proto_pipeline.components.pcollections[source].coder_id),
            "state": {key: state_of(job, spec) for key, spec in payload.state_specs.items()},
            "timers": {
                key: f"{model.TimeDomain.Enum.Name(spec.time_domain)} "
                + coder_of(job, spec.timer_family_coder_id)
                for key, spec in payload.timer_family_specs.items()
            },
        }
    return described


def held_by_the_service(job):
    """Readers, shuffles and the clock keep state too, under their step names."""
    splittable = (
        name
        for name, step in steps(job, common_urns.primitives.PAR_DO).items()
        if model.ParDoPayload.FromString(step.spec.payload).restriction_coder_id
    )
    reads = steps(job, common_urns.composites.PUBSUB_READ)
    return sorted([*splittable, *reads, *steps(job, common_urns.primitives.GROUP_BY_KEY)])


def test_steps_are_those_recorded(streaming):
    """Add new steps to the file. To change or remove one strands every job that is running."""
    now = {"stateful": stateful_steps(streaming), "others": held_by_the_service(streaming)}
    assert now == json.loads(RECORDED.read_text()), json.dumps(now, indent=2, sort_keys=True)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_graph_has_only_added_to_the_steps_and_state_of_a_release(release, streaming):
    then, now = json.loads(release.read_text()), stateful_steps(streaming)
    assert set(then["others"]) <= set(held_by_the_service(streaming))
    for name, step in then["stateful"].items():
        assert step["state"].items() <= now[name]["state"].items()
        assert (step["input"], step["timers"]) == (now[name]["input"], now[name]["timers"])
    parts = streaming.proto_pipeline.components
    outputs = {step.unique_name: step.outputs for step in parts.transforms.values()}
    for name, coders_then in then["outputs"].items():
        for tag in coders_then.keys() & outputs[name].keys():
            coder_id = parts.pcollections[outputs[name][tag]].coder_id
            assert coder_of(streaming, coder_id) == coders_then[tag], name


@pytest.mark.slow
def test_job_with_no_checkpoint_has_the_same_steps(streaming):
    bare = dataflow_job(STREAMING)
    assert stateful_steps(bare) == stateful_steps(streaming)
    assert held_by_the_service(bare) == held_by_the_service(streaming)


@pytest.mark.slow
def test_settings_that_an_update_may_change_leave_the_steps_alone(streaming):
    changed = dataflow_job([*STREAMING, CHECKPOINT, "--max_bid=3", "--policy=mean", "--margin=0.5"])
    assert stateful_steps(changed) == stateful_steps(streaming)


@pytest.mark.slow
def test_setting_that_changes_the_meaning_of_state_makes_an_update_fail(streaming):
    changed = dataflow_job([*STREAMING, CHECKPOINT, "--shards=17"])
    assert stateful_steps(streaming).keys() - stateful_steps(changed).keys()


def test_streaming_job_uses_the_native_connectors_and_streaming_engine(streaming):
    reads = steps(streaming, common_urns.composites.PUBSUB_READ).values()
    writes = steps(streaming, common_urns.composites.PUBSUB_WRITE).values()
    sources = [model.PubSubReadPayload.FromString(step.spec.payload) for step in reads]
    sinks = [model.PubSubWritePayload.FromString(step.spec.payload) for step in writes]
    assert {place.subscription or place.topic for place in sources} | {
        place.topic for place in sinks
    } == {flag.split("=")[1] for flag in STREAMING if "=projects/" in flag}
    assert (len(sources), len(sinks)) == (3, 3)
    # Events must arrive at their publish time, and not at a time that the sender chose.
    assert not any(source.timestamp_attribute for source in sources)
    options = streaming.options.get_all_options()
    assert options["streaming"] and "enable_streaming_engine" in options["experiments"]


@pytest.mark.slow
def test_batch_job_is_the_same_graph_over_bounded_input(batch, streaming):
    collections = batch.proto_pipeline.components.pcollections.values()
    assert {collection.is_bounded for collection in collections} == {model.IsBounded.BOUNDED}
    assert not batch.options.get_all_options()["streaming"]
    assert stateful_steps(batch).keys() <= stateful_steps(streaming).keys()
    assert all(any(stage in name for name in stateful_steps(batch)) for stage in STAGES)
    assert "ordered_list" not in str(stateful_steps(batch))


def test_state_is_plain_bytes_and_no_two_stages_timers_share_a_name(streaming):
    described = stateful_steps(streaming).values()
    timers = [name for step in described for name in step["timers"] if "round_end" in name]
    assert len(set(timers)) == len(timers) == 10
    assert {spec.split()[1] for step in described for spec in step["state"].values()} == {
        "bytes:v1"
    }


@pytest.mark.parametrize("flag", ["--out=out", "--checkpoint=/var/saved", "--bids=bids.csv"])
def test_path_on_the_launchers_disk_is_refused(flag, capsys):
    assert main(["run", *BATCH, flag, *DRY_RUN]) == 2
    assert "gs://" in capsys.readouterr().err


@pytest.mark.slow
def test_losses_are_read_beside_the_wins_and_hold_the_clock_too(streaming):
    job = dataflow_job([*STREAMING, CHECKPOINT, "--losses=projects/acme-ads/subscriptions/losses"])
    names = {step.unique_name for step in job.proto_pipeline.components.transforms.values()}
    assert {"ReadLosses", "ParseLosses"} <= names
    assert stateful_steps(job).keys() - stateful_steps(streaming).keys() == {"Clock/Stream3/End"}


@pytest.mark.slow
def test_threads_are_capped_unless_they_are_given(streaming, batch):
    given = dataflow_job([*STREAMING, "--number_of_worker_harness_threads=5"])
    options = [job.options.get_all_options() for job in (streaming, given, batch)]
    assert [one["number_of_worker_harness_threads"] for one in options] == [2, 5, None]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--bids_per_second=100000", "Set shards to 256 or more"),
        ("--bids_per_second=8000 --machine_type=n2-highcpu-8", "n2-highcpu-8 may have only 0.9"),
        ("--bids_per_second=8000 --number_of_worker_harness_threads=12", "12 threads need"),
    ],
)
def test_sizing_that_cannot_work_is_refused(flags, advice, capsys):
    assert main(["run", *STREAMING, *flags.split(), *DRY_RUN]) == 2
    assert advice in capsys.readouterr().err


@pytest.mark.slow
def test_documented_sizing_is_accepted():
    flags = "--bids_per_second=100000 --shards=256 --machine_type=n2-standard-4"
    assert dataflow_job([*STREAMING, *flags.split()]).options.get_all_options()["streaming"]


def test_traffic_is_taken_from_the_last_two_saves_unless_it_is_given():
    earlier = {"time_ms": HOUR, "ledger": {"bids": {"won": 5}}}
    ledger = {"bids": {"won": 5, "lost": 20_000 * 3600}}
    saved = Checkpoint(time_ms=2 * HOUR, ledger=ledger, earlier=[earlier])
    settings = stream_settings(Path(), shards=16)
    with pytest.raises(InputError, match="At 20,000 bids a second"):
        fit(PipelineOptions([]), settings, saved)
    fit(PipelineOptions([]), replace(settings, bids_per_second=100.0), saved)
