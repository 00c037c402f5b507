"""The program around the transforms: storage, settings, sources, sinks, report and commands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .notebook.learning import learn

__all__ = ["learn"]


def __getattr__(name: str) -> Any:
    # It imports Beam, which `bidlift --help` should not wait for.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".notebook.learning", __name__), name)
