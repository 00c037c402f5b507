"""Keeps the attribution stage behind its input, on a runner whose timers hold no watermark back.

After a watermark jump, Beam's local streaming runner delivers what timers emit in any order. The
stage would run ahead, and forget auctions whose conversions were still on their way. So on that
runner every upstream shard answers for every round, and a round is stepped only when all have.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..models.base.packing import stored


@stored("Answer")
@dataclass(frozen=True)
class Answer:
    """All that one shard had for another, as its clock moved from one time to the next."""

    since_ms: int
    through_ms: int
    blocks: list[Any]


def is_needed(clock: Any) -> bool:
    return not clock.is_bounded and type(clock.pipeline.runner).__name__.endswith("DirectRunner")


def take_complete(records: list[Any], done_ms: int, senders: int) -> tuple[list[Any], int]:
    """Opens the answers of each whole round after `done_ms`, and says how far those reach."""
    others = [record for record in records if not isinstance(record, Answer)]
    rounds: dict[int, list[Answer]] = defaultdict(list)
    for answer in (record for record in records if isinstance(record, Answer)):
        if answer.since_ms == answer.through_ms:
            others += answer.blocks
        else:
            rounds[answer.since_ms].append(answer)
    while len(rounds[done_ms]) == senders:
        answers = rounds.pop(done_ms)
        others += (block for answer in answers for block in answer.blocks)
        done_ms = answers[0].through_ms
    return others + [answer for answers in rounds.values() for answer in answers], done_ms
