"""Compiles inner loops with Numba, and caches the machine code."""

import ast
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, resolve_name
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles on first call, and keeps the machine code on disk where a folder is writable."""
    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy", forceinline=True)
    with suppress(RuntimeError):
        dispatcher._cache = _SourcesCache(function)
    return dispatcher


class _SourcesCache(FunctionCache):
    """Keyed on the function's module and on every module of ours that it imports, at any remove.

    Numba's own key covers the one file, though the machine code also holds the functions and
    constants that came from others.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._sources = _digest_of_sources(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first loads its whole compiler, which takes half a second."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), self._sources


def _digest_of_sources(module: str) -> str:
    digest, found = hashlib.sha256(), [module]
    for name in found:
        source, imports = _read(name)
        digest.update(source)
        found += [other for other in imports if other not in found]
    return digest.hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's source and its relative imports. Those are how our modules import each other."""
    spec = find_spec(module)
    if spec is None or not isinstance(spec.loader, SourceFileLoader):
        return b"", []
    source = spec.loader.get_data(spec.loader.path)
    return source, sorted(set(_relative_imports(source, spec)))


def _relative_imports(source: bytes, spec: ModuleSpec) -> Iterator[str]:
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), spec.parent)
            yield module
            if (target := find_spec(module)) and target.submodule_search_locations:
                # What is taken from a package may itself be a module.
                yield from (f"{module}.{name.name}" for name in node.names)
