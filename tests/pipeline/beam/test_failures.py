import apache_beam as beam
import pytest
from logs import bid, run, write_log

from bidlift.messages import InputError
from bidlift.pipeline.beam.failures import unwrapped
from bidlift.pipeline.beam.runners import Runner

MESSAGE = "a.csv has no header.\nName its columns."
FROM_ANOTHER_PROCESS = f"""\
Traceback (most recent call last):
bidlift.messages.errors.InputError: {MESSAGE}

During handling of the above exception, another exception occurred:

bidlift.messages.errors.InputError: {MESSAGE} [while running 'ReadBids/Read']
"""


def raised_by_beam(error):
    def fail(_):
        raise error

    pipeline = Runner.chosen_by([]).pipeline()
    _ = pipeline | beam.Create([1]) | beam.Map(fail)
    with pytest.raises(Exception, match="while running") as caught:
        pipeline.run()
    return caught.value


def caused_by(inner):
    error = RuntimeError("bundle failed")
    error.__cause__ = inner
    return error


@pytest.mark.parametrize(
    "wrap",
    [raised_by_beam, caused_by, lambda _: RuntimeError(FROM_ANOTHER_PROCESS)],
    ids=["in this process", "as a cause", "as a traceback's text"],
)
def test_mistake_keeps_its_own_words(wrap):
    mistake = unwrapped(wrap(InputError(MESSAGE)))
    assert (type(mistake), str(mistake)) == (InputError, MESSAGE)


def test_ctrl_c_inside_a_runner_is_still_ctrl_c():
    assert isinstance(unwrapped(caused_by(KeyboardInterrupt())), KeyboardInterrupt)


@pytest.mark.parametrize("fault", [ValueError("shapes differ"), RuntimeError("no"), OSError(5, "")])
def test_fault_of_our_own_is_not_passed_off_as_a_mistake(fault):
    assert unwrapped(raised_by_beam(fault)) is None


def test_file_that_a_step_cannot_write_is_a_mistake(tmp_path, capsys):
    (tmp_path / "out" / "summary.json").mkdir(parents=True)
    assert run(*write_log(tmp_path, ([bid("a", 0)], [], [])), out=tmp_path / "out") == 2
    assert "summary.json: Is a directory" in capsys.readouterr().err
    # An export of the rows that were written takes their unit from it.
    assert "price_unit" in (tmp_path / "out" / "run.json").read_text()
