"""Takes out the waits that Beam's local runner and Python would add to a run in this process.

Beam has no option for any of these, so they are set on its modules, and put back afterwards.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from apache_beam.runners.portability.fn_api_runner import worker_handlers
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import userstate

_SWITCH_SECONDS = 0.0002
"""A thread that returns from NumPy waits this long for Python's lock. The usual is 25 times it."""
_YOUNG_OBJECTS = 50_000
"""A run makes few cycles, and very many rows and names, which each collection would walk."""


@contextmanager
def tuned() -> Iterator[None]:
    with ExitStack() as stack:

        def swap(module: object, name: str, value: object) -> None:
            stack.callback(setattr, module, name, getattr(module, name))
            setattr(module, name, value)

        # The cache is slow to weigh each entry, and no state is read twice.
        swap(worker_handlers, "STATE_CACHE_SIZE_MB", 0)
        # Each bundle waits for its sampler to wake, which usually sleeps for up to 200 ms.
        swap(statesampler, "StateSampler", partial(statesampler.StateSampler, sampling_period_ms=2))
        swap(userstate, "get_dofn_specs", _once_a_class(userstate.get_dofn_specs))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        stack.callback(gc.set_threshold, *gc.get_threshold())
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.set_threshold(_YOUNG_OBJECTS)
        yield


def _once_a_class(read_specs: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Beam reads the signature of every method of a DoFn, some ten times for each step."""
    known: dict[type, Any] = {}

    def specs_of(fn: object) -> Any:
        if type(fn) not in known:
            known[type(fn)] = read_specs(fn)
        return known[type(fn)]

    return specs_of
