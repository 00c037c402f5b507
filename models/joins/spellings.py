"""The other ways in which two systems commonly write one id."""

from typing import Any

import numpy as np
import pyarrow.compute

from ..base.hashing import NO_ID, hash_ids

SPELLINGS = 4

_compute: Any = pyarrow.compute
_UUID_PARTS = r"^([0-9a-f]{8})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{4})([0-9a-f]{12})$"


def other_spellings(ids: Any, hashes: np.ndarray) -> np.ndarray:
    """[id, spelling]: hashes, or `NO_ID` where a spelling is the id itself or an earlier one."""
    lower = _compute.utf8_lower(ids)
    bare = _compute.replace_substring_regex(lower, r"^0+(\d+)$|-", r"\1")
    dashed = _compute.replace_substring_regex(lower, _UUID_PARTS, r"\1-\2-\3-\4-\5")
    others = np.column_stack(
        [hashes, *map(hash_ids, (lower, _compute.utf8_upper(ids), bare, dashed))]
    )
    repeated = np.tril(others[:, :, None] == others[:, None, :], -1).any(axis=2)
    return np.where(repeated, NO_ID, others)[:, 1:]
