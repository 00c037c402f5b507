"""Keeps the attribution stage behind its input, on a runner whose timers hold no watermark back.

After a watermark jump, Beam's local streaming runner delivers what timers emit in any order. The
stage would run ahead, and forget auctions whose conversions were still on their way. So on that
runner every upstream shard reports for every round, and a round is stepped only when all have.
"""

from collections import defaultdict
from dataclasses import dataclass

from ..models.base.columns import Block
from ..models.base.packing import stored
from .runtime.stage import Ticks, runner_name


@stored("Answer")
@dataclass(frozen=True)
class ShardReport:
    """All that one shard had for another, as its clock moved from one time to the next."""

    since_ms: int
    through_ms: int
    blocks: list[Block]


def needs_barrier(clock: Ticks) -> bool:
    return not clock.is_bounded and runner_name(clock).endswith("DirectRunner")


def take_complete(records: list[object], done_ms: int, senders: int) -> tuple[list[object], int]:
    """Opens the reports of each whole round after `done_ms`, and says how far those reach."""
    others = [record for record in records if not isinstance(record, ShardReport)]
    rounds: dict[int, list[ShardReport]] = defaultdict(list)
    for report in (record for record in records if isinstance(record, ShardReport)):
        if report.since_ms == report.through_ms:
            others += report.blocks
        else:
            rounds[report.since_ms].append(report)
    while len(rounds[done_ms]) == senders:
        reports = rounds.pop(done_ms)
        others += (block for report in reports for block in report.blocks)
        done_ms = reports[0].through_ms
    return [*others, *(report for reports in rounds.values() for report in reports)], done_ms
