from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from blocks import labels, rows
from logs import HOUR, START, rules
from scripted_runner import Bag
from scripted_runner import OrderedList as Metered

from bidlift.models.base.packing import pack, unpack
from bidlift.models.base.sorting import is_in
from bidlift.models.joins.bid_win import Auctions
from bidlift.models.joins.history import AUCTIONS
from bidlift.transforms.runtime.archive import Index, StateArchive
from bidlift.transforms.runtime.sorted_state import OrderedList, SortedBag

RULES = rules(attribution_window=timedelta(hours=48))
COLUMNS = "key", "time", "label", "tie", "step"


def an_hour(hour, size):
    rng = np.random.default_rng(hour)
    time = START + hour * HOUR + rng.integers(HOUR, size=size)
    key = rng.integers(1, 20_000, size, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    label = labels([("x", f"c{n}") for n in rng.integers(hour, hour + 3, size)])
    return Auctions.from_stored(
        arrival=time,
        key=key,
        time=time,
        label=label,
        arm=np.zeros(size, np.int8),
        tie=np.int32(time % 999),
    )


def filled(state, blocks):
    archive = StateArchive(state, Index())
    for block in blocks:
        for segment in AUCTIONS.cut(block, RULES):
            archive.add(AUCTIONS, segment, int(block.time.max()), RULES)
    return StateArchive(state, unpack(pack(archive.index)))


@pytest.mark.parametrize("make", [lambda m: OrderedList(Metered(m)), lambda m: SortedBag(Bag(m))])
def test_some_users_rows_are_all_found_and_a_dump_has_every_row(make):
    blocks = [an_hour(hour, 300) for hour in range(30)]
    archive, whole = filled(make(Counter()), blocks), Auctions.concat(blocks)
    keys = np.unique(whole.key[::500])
    found = Auctions.concat(list(archive.read(AUCTIONS, keys)))
    assert rows(found[is_in(found.key, keys)], *COLUMNS) == rows(
        whole[is_in(whole.key, keys)], *COLUMNS
    )
    dumped = Auctions.concat([segment.rows for segment in archive.dump(AUCTIONS)])
    assert rows(dumped, *COLUMNS) == rows(whole, *COLUMNS)


def test_looking_up_a_few_users_reads_a_small_part_of_the_window():
    meter, blocks = Counter(), [an_hour(hour, 3000) for hour in range(24)]
    archive = filled(OrderedList(Metered(meter)), blocks)
    list(archive.read(AUCTIONS, np.unique(blocks[0].key[:10])))
    assert 0 < meter["read"] < meter["written"] / 50


def test_generation_is_cleared_only_once_its_last_row_has_expired():
    state, block = Metered(Counter()), an_hour(0, 100)
    archive, last_ms = (
        filled(OrderedList(state), [block]),
        block.time.max() + AUCTIONS.life_ms(RULES),
    )
    archive.expire(last_ms)
    assert sum(map(len, archive.read(AUCTIONS))) == 100
    assert not list(archive.digests(AUCTIONS, last_ms, RULES))
    archive.expire(last_ms + AUCTIONS.life_ms(RULES) // 4)
    assert (state.values, archive.index.generations) == ([], [])
