"""Bids, prices and order values, from `0.5` to `$1,234.50` and `1.234,50 €`."""

import math
import re
import unicodedata
from functools import partial

import numpy as np
import pyarrow as pa

from .. import limits
from ..arrays import (
    RowErrors,
    bytes_of,
    errors_where,
    lengths_of,
    mask_of,
    matching,
    null_where,
    pc,
    read_each,
)
from .labels import MACRO, NULLS

_BLANKS = {*NULLS, "na", "-"} - {"nan"}
_MACRO = re.compile(MACRO)
_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|INR|KRW|BRL|MXN|"
    "ZAR|SGD|HKD|TWD|IDR|THB|ILS|AED|SAR|ARS|CLP|COP|PEN|PHP|MYR|VND|UAH|BGN|ISK|EGP|NGN|KES|PKR"
)
_CURRENCY = re.compile(
    rf"^(-?)(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪]|kr|{_CODES}) ?| ?(?:[$€£¥₹₩₽₺₪元円]|kr|zł|Kč|{_CODES})$"
)
_SIGNS = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪元円]|kr|zł|Kč|{_CODES}){{1,2}}"
_NUMERALS = b"0123456789.,+- "
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?"
_WITH_POINT = re.compile(
    r"(?:\d*|[1-9]\d{0,2}(?:[, ']\d{3})+|\d\d?(?:,\d\d)+,\d{3})(?:\.\d*)?", re.A
)
_WITH_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,\d+)?", re.ASCII)
_EXPONENT = re.compile(r"(?:\d+(?:[.,]\d*)?|\.\d+)[Ee][+-]?\d+", re.ASCII)

# Patterns over whole values, for sniffing a file. Dollars and pounds always take a point.
AMBIGUOUS_POINT = r"(?:[^\d.,$£]|R\$)*[1-9]\d{0,2}\.\d{3}[^\d.,]*"
AMBIGUOUS_COMMA = r"(?:[^\d.,$£]|R\$)*[1-9]\d{0,2},\d{3}[^\d.,]*"
DECIMAL_POINT = r"\D*(?:[\d, ']*\.\d+|\d{1,3}(?:,\d{3}){2,})[^\d.,]*"
DECIMAL_COMMA = r"\D*(?:[\d. ']*\d,(?:\d\d?|\d{4,})|(?:0|\d{4,}|[\d. ']+[. ']\d{3}),\d{3})[^\d.,]*"


def read_amounts(column: pa.Array, decimal_mark: str | None) -> tuple[np.ndarray, RowErrors]:
    """Floats, with NaN for a blank. `decimal_mark` resolves only `1,234` and `1.234`."""
    if pa.types.is_string(column.type):
        amounts, blank, errors = _from_text(column, decimal_mark)
    elif pa.types.is_boolean(column.type) or pa.types.is_timestamp(column.type):
        return np.full(len(column), math.nan), errors_where(
            mask_of(column.is_valid()), "is not a number"
        )
    else:
        if column.type == pa.float32() or pa.types.is_decimal(column.type):
            column = column.cast(pa.string())  # Through text, 0.1 stays the 0.1 of a CSV.
        amounts = _floats(column.cast(pa.float64(), safe=False))
        blank, errors = mask_of(column.is_null()), {}
    unusable = ~(np.abs(amounts) <= limits.AMOUNT) & ~blank
    if unusable.any():
        errors |= errors_where(unusable, f"is beyond {limits.AMOUNT:g}")
        errors |= errors_where(unusable & ~np.isfinite(amounts), "is not a finite number")
    return amounts, errors


def read_amount(text: str, decimal_mark: str | None) -> float:
    """One amount, or a ValueError whose text completes a sentence about it."""
    if text.lower() in _BLANKS or _MACRO.fullmatch(text):
        return math.nan
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise ValueError("is not a finite number")
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    sign, digits = _sign_and_digits(text)
    if _EXPONENT.fullmatch(digits):
        return sign * float(digits.replace(",", "."))
    with_point, with_comma = _WITH_POINT.fullmatch(digits), _WITH_COMMA.fullmatch(digits)
    if not (with_point or with_comma) or digits in ("", "."):
        raise ValueError("is not a number")
    if with_point and with_comma and ("." in digits or "," in digits):
        with_point = _resolve_decimal_mark(text, decimal_mark) == "."
    if with_point:
        return sign * float(re.sub("[, ']", "", digits))
    return sign * float(re.sub("[. ']", "", digits).replace(",", "."))


def currency_signs(column: pa.Array) -> pa.Array | None:
    """The currency that is written in each amount, such as `€` or `$CAD`. None if none has any."""
    if not pa.types.is_string(column.type) or not bytes_of(column).translate(None, _NUMERALS):
        return None
    rest = pc.replace_substring_regex(column.fill_null(""), r"\pN[Ee]|[^\pL\p{Sc}{%\[]", "")
    rest = pc.utf8_normalize(rest, "NFKC")
    return null_where(~matching(rest, _SIGNS), rest)


def _from_text(
    text: pa.Array, decimal_mark: str | None
) -> tuple[np.ndarray, np.ndarray, RowErrors]:
    blank = lengths_of(text) == 0
    if decimal_mark != ",":
        try:
            text.slice(0, 100).filter(~blank[:100]).cast(
                pa.float64()
            )  # Failing is slow: fail early.
            return _floats(null_where(blank, text).cast(pa.float64())), blank, {}
        except pa.ArrowInvalid:
            pass
    plain = matching(text, _PLAIN)
    if decimal_mark == ",":
        plain &= ~matching(text, AMBIGUOUS_POINT)
    amounts = _floats(null_where(~plain, text).cast(pa.float64()))
    if b"," in bytes_of(text):
        comma = matching(text, r"-?\d+,\d+" if decimal_mark == "," else r"-?\d+,\d\d?")
        amounts[comma] = _floats(pc.replace_substring(text.filter(comma), ",", ".").cast("float64"))
        plain |= comma
    read = partial(read_amount, decimal_mark=decimal_mark)
    errors = read_each(text, np.flatnonzero(~plain), read, amounts)
    return amounts, np.isnan(amounts), errors


def _floats(column: pa.Array) -> np.ndarray:
    return np.array(column.to_numpy(zero_copy_only=False))


def _sign_and_digits(text: str) -> tuple[int, str]:
    """Takes off a currency, and a minus written before, after or as accountants' brackets."""
    # Exports put an apostrophe before a minus, so that a spreadsheet runs no formula.
    text = _CURRENCY.sub(r"\1", text.removeprefix("'"))
    if text.startswith("(") and text.endswith(")"):
        return -1, _CURRENCY.sub(r"\1", text[1:-1].strip())
    if text.startswith("-"):
        return -1, text[1:].lstrip()
    return (-1, text[:-1]) if text.endswith("-") else (1, text.removeprefix("+"))


def _resolve_decimal_mark(text: str, decimal_mark: str | None) -> str:
    if re.match(r"'?[-(]?(?:\$|£|US)", text):
        return "."
    if decimal_mark is None and ("," in text or "€" in text):
        raise ValueError("could have decimals or thousands; say which with --decimal_mark")
    return decimal_mark or "."
