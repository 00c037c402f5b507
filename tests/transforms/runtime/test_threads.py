import threading

import pytest

from bidlift.transforms.runtime import threads
from bidlift.transforms.runtime.threads import Threads


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)


def test_outputs_keep_their_order_though_a_later_job_ends_first():
    second_ended, pool = threading.Event(), Threads()

    def first():
        assert second_ended.wait(30)
        yield from "ab"

    def second():
        yield "c"
        second_ended.set()

    assert [*pool.run(first()), *pool.run(second()), *pool.finish("d")] == list("abcd")


def test_error_in_a_job_reaches_the_caller():
    pool = Threads()
    with pytest.raises(ZeroDivisionError):
        list(pool.run(1 / zero for zero in [0]))
        list(pool.finish())
