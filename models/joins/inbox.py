"""What has reached a stage and is not used yet."""

from collections.abc import Iterable
from typing import TypeVar

from ..base.columns import Block

Kind = TypeVar("Kind", bound=Block)


class Inbox:
    """Blocks of several kinds. What a stage does not take waits for its next step."""

    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        self.blocks = list(blocks)

    def take(self, kind: type[Kind], until_ms: int) -> Kind:
        """Removes and returns the rows of one kind that have arrived by then."""
        rows = kind.concat([block for block in self.blocks if isinstance(block, kind)])
        self.blocks = [block for block in self.blocks if not isinstance(block, kind)]
        due = rows.arrival <= until_ms
        if not due.all():
            self.blocks.append(rows[~due])
        return rows[due]
