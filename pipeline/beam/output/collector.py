"""Keeps a stream's traffic from the writer's one key: sums ledgers, and writes dead letters."""

from collections.abc import Iterator

from ....models.events.ledger import Ledger
from ....transforms.routing import shard_keys
from ....transforms.runtime.base import GraphConfig
from ....transforms.runtime.envelopes import Envelope, Envelopes, as_envelopes
from ....transforms.runtime.stage import MAIN, Stage, Ticks
from ....transforms.runtime.steps import Due, Forwarding
from ...storage.out_folder import write_dead_letters
from .lines import InOrder, Lines
from .writer import KEY


class CollectAccounts(Stage[tuple[Envelopes, Ticks], Envelopes, None]):
    """(accounts under any shard's key, clock)"""

    def __init__(self, config: GraphConfig, out: str) -> None:
        super().__init__(config)
        self._out = out

    def expand(self, input_or_inputs: tuple[Envelopes, Ticks]) -> Envelopes:
        accounts, clock = input_or_inputs
        keys = shard_keys(self.config.rules)
        outputs = self.apply_steps(_Collect, [accounts], clock, keys, out=self._out)
        return as_envelopes(outputs[MAIN])


class _Collect(Forwarding):
    name, label, position = "collect", "_Collect", 8

    def __init__(self, config: GraphConfig, bounded: bool, out: str) -> None:
        super().__init__(config, bounded)
        self._out = out

    def step(self, due: Due[None]) -> Iterator[Envelope]:
        if letters := due.inbox.take_all(Lines):
            write_dead_letters(self._out, InOrder(letters).all(), due.now_ms, self.config.launch)
        if ledgers := due.inbox.take_all(Ledger):
            yield self.config.envelopes.wrap(KEY, [sum(ledgers, Ledger())])
