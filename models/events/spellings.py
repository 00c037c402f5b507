"""The hash under which an id is stored, and those under which another system may write it."""

from typing import Any

import numpy as np
import pyarrow.compute

from ..base.hashing import NO_ID, hash_ids
from ..rules.rules import Rules
from .respelling import hash_any_spelling

SPELLINGS = 4

_compute: Any = pyarrow.compute
_UUID_PARTS = r"^([0-9A-F]{8})([0-9A-F]{4})([0-9A-F]{4})([0-9A-F]{4})([0-9A-F]{12})$"


def hash_as_stored(ids: Any, rules: Rules) -> np.ndarray:
    """Format 1 hashed each id as it was written, and what goes on from it must do the same."""
    return hash_ids(ids) if rules.format_1_until else hash_any_spelling(ids)


def other_spellings(ids: Any, hashes: np.ndarray, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """[id, spelling]: hashes, or `NO_ID` for none. And whose are surely the same user's.

    That can only be where ids are hashed as they were written.
    """
    upper = _compute.utf8_upper(ids)
    bare = _compute.replace_substring_regex(_compute.utf8_lower(ids), r"^0+(\d+)$|-", r"\1")
    guesses = (hash_as_stored(one, rules) for one in (_compute.utf8_lower(ids), upper, bare))
    others, sure = np.column_stack([*guesses, hashes]), np.zeros(len(hashes), bool)
    if rules.format_1_until:
        plain, dashed = hash_any_spelling(ids), r"\1-\2-\3-\4-\5"
        forms = (
            _compute.replace_substring_regex(upper, _UUID_PARTS, dashed),
            bare,
            _compute.utf8_upper(bare),
        )
        same = (np.where(hash_any_spelling(one) == plain, hash_ids(one), hashes) for one in forms)
        aliases = np.column_stack([plain, *same])
        sure = (aliases != hashes[:, None]).any(axis=1)
        others[sure] = aliases[sure]
    others = np.column_stack([hashes, others])
    repeated = np.tril(others[:, :, None] == others[:, None, :], -1).any(axis=2)
    return np.where(repeated, NO_ID, others)[:, 1:], sure
