"""What each type of conversion is worth, as the setting `conversion_values` spells it."""

import math
import unicodedata

_EXAMPLE = "as in signup=2,lead=15.5"


def fold_type(name: str) -> str:
    """The form in which types are compared: trimmed, and in any case or letter width."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


def parse_type_values(text: str) -> dict[str, float]:
    """Each type's value in plain currency, by its folded name."""
    if not isinstance(text, str):
        raise ValueError(f"conversion_values must be text, {_EXAMPLE}, not {text!r}.")
    values: dict[str, float] = {}
    for entry in filter(None, map(str.strip, text.split(","))):
        name, value = _parse_entry(entry)
        if fold_type(name) in values:
            raise ValueError(
                f"conversion_values gives the type {name!r} twice. Keep one: types match in any "
                "case."
            )
        values[fold_type(name)] = value
    return values


def _parse_entry(entry: str) -> tuple[str, float]:
    name, _, written = (part.strip() for part in entry.partition("="))
    try:
        value = float(written)
    except ValueError:
        value = None
    if not name or value is None:
        raise ValueError(
            f"conversion_values cannot take {entry!r}. Write type=value with a plain number, "
            f"and commas between them, {_EXAMPLE}."
        )
    if not 0 <= value < math.inf:
        raise ValueError(
            f"conversion_values gives {name!r} the value {written}. "
            "It must be a finite number, at least 0."
        )
    return name, value
