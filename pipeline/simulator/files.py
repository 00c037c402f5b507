"""Saves a simulated market's events with a config that `bidlift run` takes as it stands."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from ...messages.errors import InputError
from ...simulation.markets.events import Events
from ...simulation.markets.files import write_events, write_truth
from ...simulation.markets.market import Market
from ..settings.declared import DECLARED, STREAMS, Settings
from ..settings.notation import datetime_of, format_value


def local_folder(name: str) -> Path:
    """Makes the folder that `--out` names."""
    if "://" in name or not name.strip():
        raise InputError(f"out must be a local folder, not {name!r}.")
    folder = Path(name).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def save_market(
    market: Market, rounds: Iterable[Events], folder: Path, format: str, out: Path
) -> tuple[Settings, dict[str, int]]:
    """Writes the three logs, truth.csv and config.toml. Returns that config and the logs' sizes."""
    bids, wins, conversions = (str(folder.resolve() / f"{name}.{format}") for name in STREAMS)
    settings = Settings(
        **asdict(market.truth.rules),
        bids=bids,
        wins=wins,
        conversions=conversions,
        out=str(out.resolve()),
        as_of=datetime_of(market.schedule.end_ms()),
    )
    shown = tqdm(rounds, total=market.schedule.rounds, unit="round", disable=None, leave=False)
    counts = write_events(shown, folder, format, settings.join_on)
    save_config(market, settings, folder)
    return settings, counts


def save_config(market: Market, settings: Settings, folder: Path) -> None:
    """Writes truth.csv, and the settings that are not defaults as config.toml."""
    write_truth(market.truth, folder / "truth.csv")
    lines = (
        f"{name} = {json.dumps(format_value(value), ensure_ascii=False)}\n"
        for name, declared in DECLARED.items()
        if (value := getattr(settings, name)) != declared.default and name != "campaigns"
    )
    (folder / "config.toml").write_text("".join(lines), encoding="utf-8")
