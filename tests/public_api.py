"""Describes the public names and the stored records: `python tests/public_api.py NEW_FOLDER`."""

import importlib
import inspect
import json
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

from bidlift.models.base import packing
from bidlift.transforms import Rules

MODULES = ("bidlift.messages", "bidlift.pipeline", "bidlift.transforms", "bidlift.simulation")

WORKED_OUT = {"exclusions", "priors", "rates", "type_values", "refund_ms", "left_after"}
WORKED_OUT |= {"slot_ms", "slot_of", "piece_of"}
"""What the models work out of `Rules`. As docs/reference.md says, only its settings are public."""


def members(value):
    """Each way to use a public name, by attribute, with its parameters if it is called."""
    found = {"": value}
    if isinstance(value, type):
        own = [base for base in value.__mro__ if base.__module__.startswith("bidlift.")]
        # A transform's bases are private, and so is what it inherits from them.
        for base in own[:1] if hasattr(value, "expand") else own:
            found |= {name: getattr(value, name) for name in vars(base) if name[0] != "_"}
        found |= {field.name: None for field in fields(value)} if is_dataclass(value) else {}
    private = WORKED_OUT if value is Rules else ()
    return {name: parameters(member) for name, member in found.items() if name not in private}


def parameters(member):
    """As in a call: `*` before the keyword-only ones, and `=` after each that is optional."""
    if not (inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, type)):
        return ""
    try:
        declared = inspect.signature(member).parameters.values()
    except ValueError:  # An exception that takes its base's arguments.
        return ""
    words = []
    for one in declared:
        if one.kind is one.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        optional = one.default is not one.empty or one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        words.append(one.name + "=" * optional)
    return " ".join(words)


def describe():
    return {
        f"{module.__name__}:{name}": members(getattr(module, name))
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }


def stored_records():
    """Each one's fields, by its name. One that is `packing.retired` has none."""
    importlib.import_module("bidlift.pipeline.beam.graph")
    return {name: list(schema.fields) for name, schema in sorted(packing._BY_NAME.items())}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, content in {"names": describe(), "records": stored_records()}.items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=2) + "\n")
