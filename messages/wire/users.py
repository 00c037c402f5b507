"""Which ids are no user's, and where the holdout's hash puts the others.

The clients and the pipeline must agree on both, or a holdout's arms would hold different users.
"""

import hashlib
import re
from base64 import b64encode
from zlib import crc32

from .names import PADDING

HASH_RANGE = 1 << 32
_HASH_MULTIPLIER = 0x9E3779B1

NULLS = ("", "null", "\\n", "none", "nil", "nan", "n/a", "#n/a", "<na>", "undefined", "(null)")
"""How exports and scripts write an absent value, in lower case."""

MACRO = (
    r"\$\{.*\}|\{\{.*\}\}|\{[A-Za-z_ ]+\}|\[[A-Za-z_ ]+\]|%%.+%%"
    r"|(?:\$|%(?:25)?24)?%(?:25)?[57][Bb][A-Za-z_]+%(?:25)?[57][Dd]"
)
"""A placeholder that an ad server or a tag never filled in, such as `${AUCTION_PRICE}`."""

_NO_IDS = (
    *NULLS,
    *("unknown", "(unknown)", "(not set)", "not set", "not_set", "notset", "unset", "(none)"),
    *("(empty)", "empty", "missing", "[object object]", "-"),
)
_NIL_UUID = "00000000-0000-0000-0000-000000000000"
_NO_USERS = (
    *_NO_IDS,
    *("anonymous", "anon", "guest", "optout", "opt-out", "opt_out", "redacted", "false"),
    *("0", "-1", _NIL_UUID, "0" * 32, _NIL_UUID.replace("0", "f")),
)
_NO_NUMBERS = [
    form
    for zeros in range(1, 19)
    for form in (f"0.{'0' * zeros}", f"-1.{'0' * zeros}", f"0E-{zeros}")
]
# Beeswax puts the kind of id in front, even of none.
_NO_PREFIXED_USERS = [
    kind + zeros
    for kind in ("bito.", "mid.")
    for zeros in (_NIL_UUID, *("0" * n for n in range(65)))
]


def _spellings(*words: str) -> list[str]:
    forms = str, str.upper, str.title, str.capitalize
    return [*{form(word) for word in words for form in forms}, "NaN", "[object Object]"]


def _digests(words: list[str]) -> list[str]:
    """As a pipeline that hashes every id writes them, whatever they are."""
    digests = [
        hashlib.new(name, word.encode(), usedforsecurity=False).digest()
        for word in words
        for name in ("md5", "sha1", "sha256", "sha512")
    ]
    hexes = [form(one.hex()) for one in digests for form in (str, str.upper)]
    prefixed = [prefix + digits for digits in hexes for prefix in ("", "0x", "\\x")]
    return prefixed + [b64encode(one).decode() for one in digests]


NO_IDS = frozenset(_spellings(*_NO_IDS))
PLACEHOLDERS = sorted(
    {*_spellings(*_NO_USERS), *_NO_NUMBERS, *_NO_PREFIXED_USERS, f"{{{_NIL_UUID}}}"}
)
"""Clients in other languages have these in examples/go_bidder/placeholders.txt."""
NO_USERS = frozenset([*PLACEHOLDERS, *_digests([*PLACEHOLDERS, " ", "\n"])])
_is_macro = re.compile(MACRO).fullmatch


def is_user(user_id: str) -> bool:
    text = user_id.strip(PADDING)
    return text not in NO_USERS and not _is_macro(text)


def holdout_hash(user_id: str) -> int:
    """It must never change, or the held-out users would.

    The multiplication breaks the tie to others' experiments that also split users by CRC-32.
    """
    try:
        data = user_id.encode()
    except UnicodeEncodeError:  # A lone surrogate. The publisher logs it escaped too.
        data = user_id.encode(errors="backslashreplace")
    return crc32(data) * _HASH_MULTIPLIER % HASH_RANGE
