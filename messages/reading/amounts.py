"""Bids, prices and order values, from `0.5` to `$1,234.50` and `1.234,50 €`."""

import numpy as np
import pyarrow as pa

from ..wire.users import MACRO, NULLS
from . import limits
from .arrays import Faults, bytes_of, cast_where, lengths_of, mask_of, matching, null_where, pc
from .conventions import DECIMAL_COMMA, Conventions

_BLANKS = pa.array({*NULLS, "na", "-"} - {"nan"}, pa.string())
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪元円]|kr|zł|Kč|"
    "USD|EUR|GBP|JPY|CNY|RMB|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|INR|KRW|BRL|MXN|"
    "ZAR|SGD|HKD|TWD|IDR|THB|ILS|AED|SAR|ARS|CLP|COP|PEN|PHP|MYR|VND|UAH|BGN|ISK|EGP|NGN|KES|PKR)"
)
_POWER = r"(?:[Ee][+-]?\d+)?"
_PLAIN = rf"[+-]?(?:\d+\.?\d*|\.\d+){_POWER}"
# Exports put an apostrophe before a minus, so that a spreadsheet runs no formula.
_WRITTEN = (
    rf"^'?(?P<before>(?:[-+\x{{2212}}(] ?)?(?:{_CURRENCY} ?)?[-\x{{2212}}(]?)"
    rf"(?P<digits>[\d.,'\x{{2019}} ]*\d\.?{_POWER})(?P<after>[-)]? ?{_CURRENCY}?[-)]?)$"
)
_WITH_POINT = rf"(?:\d*|[1-9]\d{{0,2}}(?:[, ]\d{{3}})+|\d\d?(?:,\d\d)+,\d{{3}})(?:\.\d*)?{_POWER}"
_WITH_COMMA = rf"(?:\d*|[1-9]\d{{0,2}}(?:[. ]\d{{3}})+)(?:,\d+{_POWER})?"
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"
_AMBIGUOUS = "could have decimals or thousands; say which mark is decimal with --decimal_mark"


def read_amounts(column: pa.Array, conventions: Conventions) -> tuple[np.ndarray, Faults]:
    """Floats, with NaN for a blank."""
    if column.type == pa.string():
        amounts, blank, faults = _from_text(column, conventions)
    elif column.type == pa.bool_() or pa.types.is_timestamp(column.type):
        return np.full(len(column), np.nan), {"is not a number": mask_of(column.is_valid())}
    else:
        if column.type == pa.float32() or pa.types.is_decimal(column.type):
            column = column.cast(pa.string())  # Through text, 0.1 stays the 0.1 of a CSV.
        amounts = _floats(column.cast(pa.float64(), safe=False))
        blank, faults = mask_of(column.is_null()), {}
    faults["is not a finite number"] = ~np.isfinite(amounts) & ~blank
    return amounts, faults | {f"is beyond {limits.AMOUNT:g}": np.abs(amounts) > limits.AMOUNT}


def currency_signs(column: pa.Array) -> pa.Array | None:
    """The currency that is written in each amount, such as `€` or `$CAD`. None if none has any."""
    if column.type != pa.string() or not bytes_of(column).translate(None, b"0123456789.,+- "):
        return None
    rest = pc.replace_substring_regex(column.fill_null(""), r"\pN[Ee]|[^\pL\p{Sc}{%\[]", "")
    rest = pc.utf8_normalize(rest, "NFKC")
    return null_where(~matching(rest, f"{_CURRENCY}{{1,2}}"), rest)


def _from_text(text: pa.Array, conventions: Conventions) -> tuple[np.ndarray, np.ndarray, Faults]:
    """Arrow reads the plain numbers. The others are made plain first, each distinct one once."""
    blank = lengths_of(text) == 0
    amounts = _floats(cast_where(null_where(blank, text), pa.float64(), _PLAIN))
    is_written = np.isnan(amounts) & ~blank
    if conventions.is_of_file and is_written.any():
        has_commas = matching(text.filter(is_written), DECIMAL_COMMA).any()
        conventions.may_be_european |= bool(has_commas)
    if conventions.may_be_european:
        is_written |= matching(text, f"-?{_EITHER_WAY}")
    if not is_written.any():
        return amounts, blank, {}
    encoded = pc.dictionary_encode(null_where(~is_written, text).fill_null(""))
    distinct, codes = encoded.dictionary, encoded.indices.to_numpy()
    numbers, is_ambiguous = _made_plain(distinct, conventions)
    amounts = np.where(is_written, numbers[codes], amounts)
    is_blank = mask_of(pc.is_in(pc.utf8_lower(distinct), _BLANKS)) | matching(distinct, MACRO)
    is_words = np.isnan(numbers) & ~is_blank & ~matching(distinct, "(?i)[+-]?(?:nan|inf|infinity)")
    faults = {_AMBIGUOUS: is_ambiguous[codes], "is not a number": is_words[codes]}
    return amounts, blank | (is_written & is_blank[codes]), faults


def _made_plain(text: pa.Array, conventions: Conventions) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and which of those that are NaN could be read in two ways."""
    text = text if bytes_of(text).isascii() else pc.utf8_normalize(text, "NFKC")
    before, digits, after = pc.extract_regex(text, _WRITTEN).flatten()
    digits = pc.replace_substring_regex(digits, r"['\x{2019}]", " ")
    with_point, with_comma = matching(digits, _WITH_POINT), matching(digits, _WITH_COMMA)
    # Dollars and pounds always take a point.
    is_open = matching(digits, _EITHER_WAY) & ~matching(before, r"[-(]?(?:\$|£|US).*")
    if not conventions.may_be_european:
        is_open &= matching(text, ".*[,€].*")
    mark = conventions.decimal_mark if is_open.any() else None
    with_point &= ~is_open | (mark == ".")
    with_comma &= ~is_open | (mark == ",")
    pointed = pc.replace_substring(pc.replace_substring_regex(digits, "[. ]", ""), ",", ".")
    digits = pc.if_else(with_point, pc.replace_substring_regex(digits, "[, ]", ""), pointed)
    numbers = _floats(cast_where(null_where(~with_point & ~with_comma, digits), "float64", _PLAIN))
    is_negative = matching(before, r".*[-\x{2212}(].*") | matching(after, ".*-.*")
    return np.where(is_negative, -numbers, numbers), is_open & (mark is None)


def _floats(column: pa.Array) -> np.ndarray:
    return np.array(column.to_numpy(zero_copy_only=False))
