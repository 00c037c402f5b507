"""The `bidlift` command: finds the command, runs it, and turns mistakes into one message."""

import logging
import os
import signal
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from ...messages.errors import InputError
from ..settings.notation import printable, suggestion
from .startup import take_over_process

COMMANDS = (
    "demo",
    "run",
    "serve",
    "export",
    "plan",
    "rollback",
    "seek",
    "simulate",
    "study",
    "topics",
    "report",
)
_MISTAKE = 2


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit status."""
    if argv is None:
        take_over_process()
    _quiet_libraries()
    try:
        try:
            return _run(list(sys.argv[1:] if argv is None else argv), owns_process=argv is None)
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        return _refuse(f"Cannot use {error.filename2 or error.filename}: {error.strerror}.")


def _run(argv: list[str], owns_process: bool) -> int:
    if not argv or argv[0] not in COMMANDS:
        _overview(argv)
        return 0
    name, *words = argv
    command = _command(name)
    parser = _Parser(f"bidlift {name}", description=command.__doc__, allow_abbrev=False)
    if name == "run":
        parser.usage = "%(prog)s [--config FILE] [settings] [Beam's options]"
    command.declare(parser)
    parser.set_defaults(owns_process=owns_process)
    flags = {option for option in parser._option_string_actions if option.startswith("--")}
    args, others = parser.parse_known_args([_respell(word, flags) for word in words])
    if others and name != "run":
        word = others[0].split("=")[0]
        near = suggestion(word.lstrip("-"), (flag[2:] for flag in flags), "--")
        raise InputError(f"{name} does not take {word}.{near or f' See `{parser.prog} --help`.'}")
    return command.execute(args, others) or 0


def _overview(argv: list[str]) -> None:
    """Answers a command line that names no command."""
    if argv == ["--version"]:
        from importlib.metadata import version

        print("bidlift", version("bidlift"))
        return
    if argv and argv[0] not in ("-h", "--help", "help"):
        raise InputError(
            f"{argv[0]!r} is not a command.{suggestion(argv[0], COMMANDS)} "
            f"The commands are {', '.join(COMMANDS)}."
        )
    print("usage: bidlift COMMAND [--help]\n")
    print("Learns what an ad impression is really worth, and bids on that.\n")
    for name in COMMANDS:
        print(f"  {name:<10}{(_command(name).__doc__ or name).splitlines()[0]}")


def _command(name: str) -> ModuleType:
    return import_module(f"{__package__}.commands.{name}")


def _respell(word: str, flags: set[str]) -> str:
    """Lets every command's flags be written with hyphens or with underscores."""
    flag, equals, value = word.partition("=")
    if not flag.startswith("--") or flag in flags:
        return word
    spellings = {known.replace("-", "_"): known for known in flags}
    return spellings.get(flag.replace("-", "_"), flag) + equals + value


def _refuse(message: str) -> int:
    print("bidlift:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return _MISTAKE


def _quiet_libraries() -> None:
    """Keeps libraries' logs off the terminal, unless BIDLIFT_LOG names a level such as INFO."""
    if level := logging.getLevelNamesMapping().get(os.environ.get("BIDLIFT_LOG", "").upper()):
        logging.basicConfig(level=level)
        return
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    handler = logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    handler.addFilter(logging.Filter("bidlift"))
    logging.basicConfig(format="bidlift: %(message)s", handlers=[handler])
    warnings.filterwarnings("ignore", module=r"(apache_beam|google|httplib2)\b")
