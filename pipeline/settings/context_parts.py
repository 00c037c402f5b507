"""The names of the pieces that `+` joins into a context."""

from ...messages.errors import InputError
from ...messages.reading.layout import Layout


def context_names(context_parts: str, bid_columns: str) -> tuple[str, ...]:
    """The names given, or else those of the context's columns. A position is no name."""
    columns = Layout("bids", columns=bid_columns).mapped.get("context", ())
    if not context_parts.strip():
        named = tuple(column for column in columns if isinstance(column, str))
        return named if len(named) == len(columns) else ()
    names = _parse_names(context_parts)
    # More names than columns may be right, since one column can hold several pieces.
    if len(names) < len(columns):
        raise InputError(
            f"context_parts names only {len(names)} of the {len(columns)} columns that bid_columns "
            f"joins for context ({'+'.join(map(str, columns))}). Give each a name, in that order."
        )
    return names


def _parse_names(text: str) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for name in map(str.strip, text.split(",")):
        if not name or "+" in name:
            fault = f"a + in {name!r}" if name else f"a blank name in {text!r}"
            raise InputError(
                f"context_parts has {fault}. Write names with commas between them, as in city,site."
            )
        if name.casefold() in names:
            raise InputError(f"context_parts names {name!r} twice. Give each piece its own name.")
        names[name.casefold()] = name
    return tuple(names.values())
