"""Reads the settings from a command line, and from the config file that it names."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import Field
from datetime import datetime, timedelta
from typing import Any, Literal, get_args, get_origin

from ...messages.errors import InputError
from .config_file import parse_table, read_config
from .declared import (
    DECLARED,
    FOLDERS,
    MOMENTS,
    OUTPUT_TOPICS,
    SOURCES,
    Settings,
    help_for,
    is_required,
    meaning,
)
from .notation import datetime_of, plain_kind


def declare_settings(parser: ArgumentParser) -> None:
    """Adds `--config`, and a flag for each setting."""
    parser.add_argument("--config", metavar="FILE", help="A TOML file of settings. Flags beat it.")
    group = parser.add_argument_group("settings", "A flag takes hyphens as well as underscores.")
    for name, declared in DECLARED.items():
        usual: dict[str, Any] = {"default": SUPPRESS}
        if declared.type is bool:
            usual |= {"nargs": "?", "const": "true"}
        meant = help_for(declared).replace("%", "%%")
        group.add_argument(f"--{name}", metavar=_placeholder(declared), help=meant, **usual)
        if "_" in name:
            group.add_argument(f"--{name.replace('_', '-')}", help=SUPPRESS, **usual)


def given_settings(args: Namespace) -> dict[str, Any]:
    """The settings that the config file and the flags name, as values of their fields' types."""
    given: dict[str, Any] = {}
    if path := getattr(args, "config", None):
        written = read_config(path)
        try:
            given = parse_table(written)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    flags = parse_table({name: value for name, value in vars(args).items() if name in DECLARED})
    for campaign, own in given.get("campaigns", {}).items():
        if "campaigns" in flags:
            flags["campaigns"][campaign] = own | flags["campaigns"].get(campaign, {})
    return _with_moments(given | flags)


def settings_from(args: Namespace) -> Settings:
    """The settings of a command line that was parsed after `declare_settings`."""
    return _complete(given_settings(args))


def settings_of(table: Mapping[str, Any]) -> Settings:
    """The settings of a table such as a config file holds."""
    return _complete(_with_moments(parse_table(table)))


def _with_moments(given: dict[str, Any]) -> dict[str, Any]:
    for name in MOMENTS:
        if given.get(name) is not None:
            given[name] = parse_moment(name, given[name], given.get("timezone", "UTC"))
    return given


def _complete(given: dict[str, Any]) -> Settings:
    missing = [one for one in DECLARED.values() if is_required(one) and one.name not in given]
    if missing:
        raise InputError(
            "These settings are needed, as flags or in a --config file:"
            + "".join(f"\n  --{one.name} {_placeholder(one)}  {meaning(one)}" for one in missing)
        )
    # This tells a UTC that is stated from the default.
    if given.get("timezone") == "UTC":
        given = {f"{name}_timezone": "UTC" for name in ("bid", "win", "conversion")} | given
    return Settings(**given)


def parse_moment(name: str, text: str, timezone: str) -> datetime:
    from ...messages.reading.times import parse_time  # `--help` should not wait for Arrow.

    try:
        return datetime_of(parse_time(text, timezone))
    except (InputError, OverflowError) as error:
        raise InputError(f"{name}: {error}") from None


def _placeholder(declared: Field[Any]) -> str:
    kind = plain_kind(declared.type)
    if get_origin(kind) is Literal:
        return "|".join(get_args(kind))
    if declared.name in (*SOURCES, *FOLDERS, *OUTPUT_TOPICS):
        return "TOPIC" if declared.name in OUTPUT_TOPICS else "PATH"
    names = {timedelta: "DURATION", datetime: "TIME", float: "X", int: "N", bool: "true|false"}
    return names.get(kind, "TEXT")
