"""Checks at launch that a Dataflow stream's shards and workers can take its traffic."""

import math
import re

from apache_beam.options.pipeline_options import DebugOptions, PipelineOptions, WorkerOptions

from ...messages.errors import InputError
from ...models.rules.rules import Rules
from ..settings.declared import Settings
from ..storage.checkpoint import Checkpoint

MOST_BIDS = 1_000_000
"""For one shard in one round. Its commit is then under half of what Dataflow takes."""
THREADS = 2
"""For each vCPU. Dataflow's own 12 would hold 12 steps in memory, since all are due at once."""

_GB_A_BID, _GB_A_PROCESS = 0.6e-6, 0.75
"""From `benchmarks/sizing.py`, with room for lookups."""
_MACHINE = re.compile(r"(\w+)-(standard|highmem|highcpu)-\d+.*")
_CUSTOM = re.compile(r"(?:\w+-)?custom-(\d+)-(\d+).*")
_GB_A_VCPU = {"standard": 3.75, "highmem": 6.5, "highcpu": 0.9}
"""The least that any family has."""


def shards_for(bids_per_second: float, rules: Rules) -> int:
    """The least power of two that will do."""
    bids = bids_per_second * rules.round_ms / 1000
    return 1 << max(math.ceil(math.log2(bids / MOST_BIDS)), 0)


def fit(options: PipelineOptions, settings: Settings, resumed: Checkpoint) -> None:
    """Caps the threads unless they are given. Raises InputError for a sizing that cannot work."""
    workers, harness = options.view_as(WorkerOptions), options.view_as(DebugOptions)
    threads = harness.number_of_worker_harness_threads or THREADS
    harness.number_of_worker_harness_threads = threads
    if not (rate := settings.bids_per_second or _recent_rate(resumed)):
        return
    bids = rate * settings.round_ms / 1000 / settings.shards
    if bids > MOST_BIDS:
        raise InputError(
            f"At {rate:,.0f} bids a second, each of the {settings.shards} shards would take "
            f"{bids:,.0f} in a round, and {MOST_BIDS:,} is the most that Dataflow can commit. "
            f"Set shards to {shards_for(rate, settings)} or more."
        )
    needed = _GB_A_PROCESS + min(threads, settings.shards) * bids * _GB_A_BID
    if needed > (held := _gb_a_vcpu(workers.machine_type or "")):
        raise InputError(
            f"At {rate:,.0f} bids a second, {threads} threads need {needed:.1f} GB a vCPU, and "
            f"{workers.machine_type or 'the default machine'} may have only {held:.1f}. Use a "
            "machine with more memory, more shards, or a lower number_of_worker_harness_threads."
        )


def _recent_rate(resumed: Checkpoint) -> float:
    """Between the last two saves."""
    saves = resumed.saves()[-2:]
    elapsed_ms = saves[-1].time_ms - saves[0].time_ms
    settled = [
        sum(save.ledger.get("bids", {}).get(fate, 0) for fate in ("won", "lost")) for save in saves
    ]
    return 1000 * (settled[-1] - settled[0]) / elapsed_ms if elapsed_ms else 0


def _gb_a_vcpu(machine: str) -> float:
    if custom := _CUSTOM.fullmatch(machine):
        return int(custom[2]) / 1024 / int(custom[1])
    if known := _MACHINE.fullmatch(machine):
        return _GB_A_VCPU[known[2]]
    return math.inf if machine else _GB_A_VCPU["standard"]
