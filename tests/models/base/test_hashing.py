import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.models.base.hashing import NO_ID, hash_ids, hash_names, mix, seeds

GOLDEN_GAMMA = 0x9E3779B97F4A7C15


def fnv1a(text):
    state = 0xCBF29CE484222325
    for byte in text.encode():
        state = (state ^ byte) * 0x100000001B3 % 2**64
    return state


def splitmix(value):
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


@settings(max_examples=50)
@given(st.lists(st.none() | st.text("a0 \0é広🙂")))
def test_id_hashes_to_splitmix_of_fnv1a_and_a_null_to_no_id(ids):
    expected = [NO_ID if id is None else splitmix(fnv1a(id)) for id in ids]
    assert hash_ids(pa.array(ids, pa.string())).tolist() == expected


def test_hashes_are_those_that_stored_state_holds():
    pinned = [0xF52A15E9A9B5E89B, 0x02C0BDBF481420F8, 0x4C0B1C3E86A470E7, 0x233403617480019E]
    assert hash_names(["", "a", "auction-1", "é"]).tolist() == pinned
    assert NO_ID == 0


def test_mix_gives_the_first_outputs_of_splitmix64():
    states = np.array([GOLDEN_GAMMA, 2 * GOLDEN_GAMMA % 2**64], np.uint64)
    assert mix(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_hash_does_not_depend_on_how_the_column_is_cut():
    ids = pa.array(["a", None, "bc", "", "def"])
    whole = hash_ids(ids).tolist()
    assert hash_ids(ids[1:4]).tolist() == whole[1:4]
    assert hash_ids(pa.chunked_array([ids[:2], ids[:0], ids[2:]])).tolist() == whole


def test_column_of_no_chunks_gives_no_hashes():
    hashes = hash_ids(pa.chunked_array([], pa.string()))
    assert (len(hashes), hashes.dtype) == (0, np.uint64)


def test_seed_is_a_function_of_the_runs_seed_the_name_and_the_time_alone():
    names, times = [5, 5, 2**64 - 1], [0, 1, 1]
    for seed in 0, 7, 2**70 + 3:
        expected = [
            splitmix((splitmix((name + seed) % 2**64) + time) % 2**64) >> 32
            for name, time in zip(names, times, strict=True)
        ]
        assert seeds(seed, np.array(names, np.uint64), np.array(times)).tolist() == expected
