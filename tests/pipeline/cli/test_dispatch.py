import os
import subprocess
import sys

import pytest
from out_folders import bid_row, write_folder

from bidlift.messages.errors import InputError
from bidlift.pipeline import cli
from bidlift.pipeline.cli.commands import report
from bidlift.pipeline.cli.dispatch import COMMANDS


def python(code, *args, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    code = f"import sys; from bidlift.pipeline.cli import main\n{code}"
    return subprocess.run([sys.executable, "-c", code, *args], **options)


def fail_with(monkeypatch, error):
    def execute(args, beam_args):
        raise error

    monkeypatch.setattr(report, "execute", execute)


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_imports_nothing_slow(command):
    code = (
        "import atexit; slow = {'numpy', 'apache_beam', 'pyarrow', 'grpc', 'scipy', 'numba'}\n"
        "atexit.register(lambda: print(*slow & set(sys.modules), end='', file=sys.stderr))\n"
        "sys.exit(main())"
    )
    result = python(code, *command, "--help")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("usage: bidlift")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["reprot"], "Did you mean report?"),
        (["report"], "required: DIR"),
        (["report", "a", "--runner=x"], "report does not take --runner"),
        (["report", "absent"], "absent holds no bid_tables.jsonl"),
        (["topics", "--proj=p"], "Did you mean --project?"),
        (["topics", "--input-encoding=xml"], "invalid choice: 'xml'"),
        (["run"], "These settings are needed"),
    ],
)
def test_mistake_exits_2_with_one_message(capsys, argv, message):
    assert cli.main(argv) == 2
    said = capsys.readouterr()
    assert message in said.err
    assert (said.out, said.err.count("bidlift:")) == ("", 1)


def test_unwritable_path_is_a_mistake(tmp_path, capsys):
    folder = write_folder(tmp_path, [bid_row()])
    (tmp_path / "report.html").mkdir()
    assert cli.main(["report", folder]) == 2
    assert "report.html: Is a directory" in capsys.readouterr().err


def test_mistake_cannot_steer_the_terminal(monkeypatch, capsys):
    fail_with(monkeypatch, InputError("a\x1b.csv has no header."))
    assert cli.main(["report", "x"]) == 2
    assert capsys.readouterr().err == "bidlift: a\\x1b.csv has no header.\n"


def test_fault_of_our_own_is_not_passed_off_as_a_mistake(monkeypatch):
    fail_with(monkeypatch, ValueError("shapes differ"))
    with pytest.raises(ValueError, match="shapes differ"):
        cli.main(["report", "x"])


def test_ctrl_c_is_quiet(monkeypatch, capsys):
    fail_with(monkeypatch, KeyboardInterrupt())
    assert cli.main(["report", "x"]) == 130
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("argv", [["--help"], ["report", "--help"]])
def test_closed_pipe_is_quiet(argv):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("sys.exit(main())", *argv, stdout=writer)
    os.close(writer)
    assert result.stderr == ""


@pytest.mark.parametrize(("level", "shown"), [("", False), ("info", True)])
def test_beams_log_is_shown_only_on_request(level, shown):
    code = (
        "import logging; main([]); logging.warning('noise')\n"
        "logging.getLogger('apache_beam.io').error('noise')\n"
        "logging.getLogger('bidlift.pipeline').warning('ours')"
    )
    said = python(code, env=os.environ | {"BIDLIFT_LOG": level}).stderr
    assert ("noise" in said, "ours" in said) == (shown, True)
