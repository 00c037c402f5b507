"""Which currency a code or a sign stands for, and what each is worth in the user's own."""

import math
import re
import unicodedata
from collections.abc import Iterable

_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN BRL ARS CLP COP",
    "¥": "JPY CNY",
    "KR": "SEK NOK DKK ISK",
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "元": "CNY",
    "RMB": "CNY",
    "円": "JPY",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "S$": "SGD",
    "HK$": "HKD",
    "NT$": "TWD",
    "MX$": "MXN",
    "R$": "BRL",
}
_CODE = re.compile(r"[A-Z]{3}")
_EXAMPLE = "as in EUR=1.08,GBP=1.27"


def codes_for(written: Iterable[str]) -> frozenset[str]:
    """The currencies that all of these codes and signs can stand for. There must be one of them."""
    return frozenset.intersection(*map(_codes_for, written))


def parse_rates(currency: str | None, text: str) -> dict[str, float]:
    """What one of each currency is worth in `currency`, which comes first. Empty without it."""
    if not isinstance(text, str):
        raise ValueError(f"exchange_rates must be text, {_EXAMPLE}, not {text!r}.")
    if currency is None:
        if text.strip():
            raise ValueError("exchange_rates needs currency, such as USD, to convert into.")
        return {}
    own = str(currency).strip().upper()
    if not _CODE.fullmatch(own):
        raise ValueError(
            f"currency must be a code of three letters, such as USD, not {currency!r}."
        )
    rates: dict[str, float] = {}
    for entry in filter(None, map(str.strip, text.split(","))):
        code, rate = _parse_rate(entry)
        if code in rates:
            raise ValueError(f"exchange_rates gives {code} twice. Keep one.")
        if code == own and rate != 1:
            raise ValueError(f"exchange_rates gives {code} the rate {rate:g}, but it is currency.")
        rates[code] = rate
    return {own: 1.0} | rates


def rate_for(codes: frozenset[str], rates: dict[str, float]) -> float:
    """A sign that several share is the user's own currency, or else the one with a rate. Or NaN."""
    known = [code for code in rates if code in codes]
    return rates[known[0]] if len(known) == 1 or next(iter(rates)) in known else math.nan


def _codes_for(written: str) -> frozenset[str]:
    text = unicodedata.normalize("NFKC", written).strip().upper()
    code = _CODE.search(text) if len(text) <= 6 and not text.isalpha() else None
    text = code[0] if code else text
    return frozenset(_SIGNS[text].split() if text in _SIGNS else [text])


def _parse_rate(entry: str) -> tuple[str, float]:
    code, _, written = (part.strip() for part in entry.upper().partition("="))
    try:
        rate = float(written)
    except ValueError:
        rate = math.nan
    if not (_CODE.fullmatch(code) and 0 < rate < math.inf):
        raise ValueError(
            f"exchange_rates cannot take {entry!r}. Write a code of three letters and a plain "
            f"number above 0, with commas between entries, {_EXAMPLE}."
        )
    return code, rate
