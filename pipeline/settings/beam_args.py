"""Checks the arguments that are passed on to Beam, which only logs the ones it does not know."""

from argparse import ArgumentParser
from collections.abc import Sequence
from typing import NoReturn

from ...messages.errors import InputError
from .notation import suggestion


def check_beam_flags(beam_args: Sequence[str], own_flags: Sequence[str]) -> None:
    """Raises InputError unless Beam knows every flag, and takes every value."""
    parser = _beam_parser()
    _, unknown = parser.parse_known_args(beam_args)
    if not unknown:
        return
    flag = next((word for word in unknown if word.startswith("-")), None)
    if flag is None:
        raise InputError(
            f"{unknown[0]!r} follows no flag. Put a glob in quotes, as in --bids 'logs/*.csv', "
            "so that the shell leaves it alone."
        )
    name = flag.split("=")[0]
    beams = (option[2:] for option in parser._option_string_actions if option.startswith("--"))
    raise InputError(
        f"{name} is neither a setting nor one of Beam's options."
        + (
            suggestion(name.lstrip("-"), [*own_flags, *beams], "--")
            or " `bidlift run --help` lists the settings."
        )
    )


def _beam_parser() -> ArgumentParser:
    from apache_beam.options import pipeline_options

    class Parser(pipeline_options._BeamArgumentParser):
        def error(self, message: str) -> NoReturn:
            raise InputError(f"Beam's {message}.")

    parser = Parser(allow_abbrev=False, add_help=False, conflict_handler="resolve")
    for options in pipeline_options.PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    return parser
