"""Saves share the files of their segments."""

import random
import shutil

import pytest
from logs import (
    HOUR,
    MINUTE,
    START,
    bid,
    conversion,
    ledger_in,
    lines,
    run,
    totals_of_rows,
    win,
    write_log,
)

from bidlift.pipeline.cli import main
from bidlift.pipeline.storage.checkpoint import read_manifest

FLAGS = "--attribution_window", "30h", "--refund_window", "4h", "--shards", 2
FULL = 33


def hours(first, last, each=1500):
    """Steady traffic, the same whenever it is asked for."""
    log = [], [], []
    for hour in range(first, last):
        rng = random.Random(hour)
        for n in range(each):
            name, at, user = (
                f"{hour}.{n}",
                hour * HOUR + rng.randrange(1, HOUR),
                rng.randrange(9000),
            )
            log[0].append(bid(name, at, f"u{user}", f"c{n % 2}", bid=rng.uniform(1, 5)))
            log[1].extend([win(name, at)] * (n % 3 == 0))
            log[2].extend([conversion(f"u{user}", at, 5 + n, name)] * (n % 300 == 0))
    return log


def run_hours(folder, first, last, *flags):
    inputs = *write_log(folder / "logs", hours(first, last)), "--as_of", START + last * HOUR
    saved = "--checkpoint", folder / "saved"
    assert run(*inputs, *FLAGS, *saved, *flags, out=folder / "out") == 0
    return ledger_in(folder / "out"), totals_of_rows(lines(folder / "out" / "bid_tables.jsonl"))


def sizes(folder):
    return {path.name: path.stat().st_size for path in (folder / "saved").glob("*.bin")}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    run_hours(folder, 0, FULL)
    return folder


@pytest.fixture
def folder(full, tmp_path):
    return shutil.copytree(full, tmp_path / "copy")


@pytest.mark.slow
def test_one_more_hour_writes_under_a_tenth_of_a_full_window(folder):
    before = sizes(folder)
    run_hours(folder, FULL, FULL + 1)
    after = sizes(folder)
    assert before.items() <= after.items()
    assert sum(after.values()) < 1.1 * sum(before.values())


def test_segment_goes_once_it_has_expired_in_every_save_that_is_kept(folder):
    first = set(sizes(folder))
    run_hours(folder, FULL, FULL + 2, "--keep_checkpoints", 0)
    assert 0.5 * len(first) < len(first & set(sizes(folder))) < len(first) - 1


def test_rollback_takes_away_the_later_segments_and_other_shards_count_alike(folder):
    before, results = sizes(folder), []
    for shards in 2, 5:
        results.append(run_hours(folder, FULL, FULL + 3, "--shards", shards))
        assert read_manifest(str(folder / "saved")).settings["shards"] == shards
        assert main(["rollback", "--checkpoint", str(folder / "saved")]) == 0
        assert sizes(folder) == before
    assert results[0] == results[1]


@pytest.mark.slow
def test_replay_its_checkpoint_and_a_rollback_work_in_cloud_storage(bucket, tmp_path):
    def run_both(first, last, folder):
        flags = write_log(tmp_path / "logs", hours(first, last, each=200))
        if folder == "gs://ads":
            for path in flags[1::2]:
                bucket.blob(path.lstrip("/")).upload_from_filename(path)
            flags[1::2] = (folder + path for path in flags[1::2])
        flags += "--as_of", START + last * HOUR + MINUTE, "--checkpoint", f"{folder}/saved"
        assert run(*flags, "--shards", 1, out=f"{folder}/out") == 0

    for first, last in (0, 2), (2, 4):
        for place in "gs://ads", str(tmp_path):
            run_both(first, last, place)
    for name in "summary.json", "latest.csv":
        assert (
            bucket.blob(f"out/{name}").download_as_bytes() == (tmp_path / "out" / name).read_bytes()
        )
    assert main(["rollback", "--checkpoint", "gs://ads/saved"]) == 0
    saved = read_manifest("gs://ads/saved")
    names = {blob.name.removeprefix("saved/") for blob in bucket.list_blobs(prefix="saved/")}
    assert saved.segments and names == {
        "checkpoint.json",
        "checkpoint.spare.json",
        *saved.checksums(),
    }
