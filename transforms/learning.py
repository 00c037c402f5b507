"""The statistics: rounds by campaign, one system for the account, then the update by context."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import apache_beam as beam
from apache_beam.pvalue import PCollection, TaggedOutput

from ..messages.wire.rows import BidRow, LiftSummary
from ..models.base.inbox import Inbox
from ..models.base.segments import Segment
from ..models.campaign.account import Account
from ..models.campaign.combining import SUMMED, combined
from ..models.campaign.pooling import ContextPools
from ..models.campaign.report import RoundReport
from ..models.campaign.rounds import Campaigns
from ..models.events.notes import Notes
from ..models.lift.equations import Equations
from ..models.lift.evidence import Evidence
from ..models.lift.posterior import Chains
from ..models.returns.response import Markets
from ..models.returns.statement import Review
from ..models.rules.periods import ENDLESS
from .joins import Credited, Settled
from .routing import ACCOUNT_KEY, CAMPAIGN_KEYS, by_campaign, by_context, key_of_campaign
from .runtime.envelopes import Envelope, Envelopes, as_envelopes
from .runtime.stage import MAIN, Accounts, Stage, Ticks
from .runtime.steps import ACCOUNTS, Due, Forwarding, Steps
from .update import BIDS, Update

_LOG = logging.getLogger(__name__)
_EQUATIONS = "equations"
_ROWS_HELD = 10_000
"""A replay's rounds go to each context together, as many as hold this many rows of evidence."""


class Pooled(NamedTuple):
    evidence: Envelopes
    """Keyed by context."""
    accounts: Accounts


class Updated(NamedTuple):
    lifts: PCollection[LiftSummary]
    """The stateful DoFn's main output."""
    bids: PCollection[BidRow]
    """Its side output."""
    accounts: Accounts


class PoolByCampaign(Stage[tuple[Settled, Credited, Ticks], Pooled, Campaigns]):
    """(auctions, credits, clock): windows into rounds, weights for delay, compares and pools."""

    def expand(self, input_or_inputs: tuple[Settled, Credited, Ticks]) -> Pooled:
        auctions, credits, clock = input_or_inputs
        sums = auctions.reports.sums, credits.reports.sums
        totals = (*sums, clock) | "CombineShards" >> _CombineShards(self.config)
        inputs = auctions.reports.rows, credits.reports.rows, cast(Envelopes, totals)
        outputs = self.apply_steps(_Pool, inputs, clock, CAMPAIGN_KEYS, _EQUATIONS, ACCOUNTS)
        equations, reports = as_envelopes(outputs[_EQUATIONS]), as_envelopes(outputs[MAIN])
        solved = (equations, clock) | "SolveAccount" >> _SolveAccount(self.config)
        pooled = (reports, solved.evidence, clock) | "PoolContexts" >> _PoolContexts(self.config)
        accounts = outputs[ACCOUNTS], solved.accounts, pooled.accounts
        return Pooled(pooled.evidence, cast(Accounts, accounts | "Accounts" >> beam.Flatten()))


class UpdatePosteriors(Stage[tuple[Pooled, Ticks], Updated, Chains]):
    """(pooled, clock): runs each context's MCMC update every round, and refreshes its bids."""

    def expand(self, input_or_inputs: tuple[Pooled, Ticks]) -> Updated:
        pooled, clock = input_or_inputs
        outputs = self.apply_steps(Update, [pooled.evidence], clock, (), BIDS, ACCOUNTS)
        return Updated(outputs[MAIN], outputs[BIDS], outputs[ACCOUNTS])


class _CombineShards(Stage[tuple[Envelopes, Envelopes, Ticks], Envelopes, None]):
    def expand(self, input_or_inputs: tuple[Envelopes, Envelopes, Ticks]) -> Envelopes:
        *sums, clock = input_or_inputs
        return as_envelopes(self.apply_steps(_Combine, sums, clock, ())[MAIN])


class _SolveAccount(Stage[tuple[Envelopes, Ticks], Pooled, Account]):
    def expand(self, input_or_inputs: tuple[Envelopes, Ticks]) -> Pooled:
        equations, clock = input_or_inputs
        outputs = self.apply_steps(_Solve, [equations], clock, [ACCOUNT_KEY], ACCOUNTS)
        return Pooled(as_envelopes(outputs[MAIN]), outputs[ACCOUNTS])


class _PoolContexts(Stage[tuple[Envelopes, Envelopes, Ticks], Pooled, ContextPools]):
    def expand(self, input_or_inputs: tuple[Envelopes, Envelopes, Ticks]) -> Pooled:
        *inputs, clock = input_or_inputs
        outputs = self.apply_steps(_Priors, inputs, clock, CAMPAIGN_KEYS, ACCOUNTS)
        return Pooled(as_envelopes(outputs[MAIN]), outputs[ACCOUNTS])


class _Combine(Forwarding):
    name, label, position = "combine", "_Combine", 3
    takes_slices = True

    def step(self, due: Due[None]) -> Iterator[Envelope]:
        wrap, inbox, now_ms = self.config.envelopes.wrap, due.inbox, due.now_ms
        for until_ms in inbox.slices(0, ENDLESS, self.rules):
            for kind in SUMMED:
                for key, rows in by_campaign(combined(inbox.take(kind, until_ms), self.rules)):
                    yield wrap(key, [rows], now_ms)
        if notes := Notes.total(inbox.take_all(Notes)):
            yield from (wrap(key, [notes], now_ms) for key in CAMPAIGN_KEYS)


class _Pool(Steps[Campaigns]):
    name, label, position = "pool", "_Pool", 4
    takes_slices = True
    logs = Campaigns.LOGS

    def start(self) -> Campaigns:
        return Campaigns()

    def seal(self, due: Due[Campaigns]) -> Iterator[Segment]:
        return (one for log in self.logs for one in log.seal(due.state, due.now_ms, self.rules))

    def step(self, due: Due[Campaigns]) -> Iterator[Envelope | TaggedOutput]:
        state, now_ms, live = due.state, due.now_ms, self.config.live or not self.bounded
        state.audit.add_campaigns(self.config.campaigns)
        logged = state.open(due.archive, self.rules)
        for name in state.forget_other_formats(self.rules):
            _LOG.warning("%r has another auction now, and so forgets the rivals' prices.", name)
        wrap = self.config.envelopes.wrap
        remedies, listed = self.config.remedies, self.config.listed
        for result in state.step(due.inbox, now_ms, self.rules, remedies, live, assignments=listed):
            if isinstance(result, Equations):
                yield TaggedOutput(_EQUATIONS, wrap(ACCOUNT_KEY, [result], now_ms, result.time_ms))
            elif isinstance(result, RoundReport):
                yield from (wrap(due.key, [part], now_ms, part.time_ms) for part in result.parts())
            else:
                yield TaggedOutput(ACCOUNTS, result)
        if self.config.checkpoint or not self.bounded:
            state.close(logged, now_ms, self.rules)


class _Solve(Steps[Account]):
    name, label, position = "account", "_Solve", 5
    takes_slices = True

    def start(self) -> Account:
        return Account()

    def step(self, due: Due[Account]) -> Iterator[Envelope]:
        for equations in _by_round(due.inbox):
            for effects in due.state.step(equations, self.rules.seed):
                key = key_of_campaign(effects.campaign)
                yield self.config.envelopes.wrap(key, [effects], due.now_ms, effects.time_ms)


class _Priors(Steps[ContextPools]):
    name, label, position = "priors", "_Priors", 6
    takes_slices = True

    def start(self) -> ContextPools:
        return ContextPools()

    def step(self, due: Due[ContextPools]) -> Iterator[Envelope | TaggedOutput]:
        held: dict[str, list[Evidence]] = defaultdict(list)
        for result in self._results(due):
            if isinstance(result, Review):
                yield TaggedOutput(ACCOUNTS, result)
                continue
            campaign = result.label.names[0][0]
            if isinstance(result, Markets):
                yield from self._to_contexts(held.pop(campaign), result, due.now_ms)
                continue
            if len(held[campaign]) * len(result) * len(held) >= _ROWS_HELD:
                yield from self._to_contexts(held.pop(campaign), Markets.empty(), due.now_ms)
            held[campaign].append(result)
        for rounds in held.values():
            yield from self._to_contexts(rounds, Markets.empty(), due.now_ms)

    def _results(self, due: Due[ContextPools]) -> Iterator[Evidence | Markets | Review]:
        """A report or effects that came alone wait until a later round of theirs is finished."""
        waiting: list[Any] = []
        for records in _by_round(due.inbox):
            inbox = Inbox(records)
            yield from due.state.step(inbox, self.rules, self.config.remedies)
            left: list[Any] = inbox.records
            finished = {one.campaign for one in records} - {one.campaign for one in left}
            waiting = [one for one in waiting if one.campaign not in finished] + left
        due.inbox.records += waiting

    def _to_contexts(
        self, rounds: list[Evidence], markets: Markets, now_ms: int
    ) -> Iterator[Envelope]:
        own, evidence = dict(by_context(markets)), by_context(Evidence.concat(rounds))
        keyed = ((key, [rows, own[key]] if key in own else [rows]) for key, rows in evidence)
        return self.config.envelopes.wrap_all(keyed, now_ms)


def _by_round(inbox: Inbox) -> Iterator[list[Any]]:
    """Takes all records, by their `time_ms`. A replay's are opened only when their round comes."""
    rounds: dict[int, Inbox] = defaultdict(Inbox)
    for record in cast(list[Any], inbox.take_all(object)):
        rounds[record.time_ms].records.append(record)
    for later in inbox.unopened:
        rounds[later.first_ms].unopened.append(later)
    inbox.unopened, times = [], sorted(rounds)
    for done, time_ms in enumerate(times, 1):
        (own := rounds.pop(time_ms)).open()
        yield own.records
        inbox.note_progress(done / len(times))
