"""Says whose logs stand in `out`, so that no run deletes a job's history."""

from contextlib import suppress
from typing import Any

import orjson

from ...messages.errors import InputError
from .checkpoint import Checkpoint
from .out_folder import LOGS
from .paths import find, pubsub_kind, read_bytes, size_of, whole_path


def bytes_to_keep(settings: dict[str, Any], saved: Checkpoint | None) -> list[int]:
    """How much of each log in `out` the run goes on from, or nothing if it replaces them.

    It replaces only what a run with no checkpoint wrote, and what its own first try left.
    """
    out, saved_in = settings["out"], settings["checkpoint"]
    then = _read(out, "run.json")
    was_live = pubsub_kind(then.get("bids", "")) and then["bids"] != settings["bids"]
    was_trial = then and saved_in and not then.get("checkpoint")
    if saved and saved.time_ms and not was_trial:
        has_moved = _job(then) == _job(saved.settings) and not (
            saved.out and find(saved.out, "run.json")
        )
        if saved.out == whole_path(out) or has_moved or _read(out, "summary.json") == saved.ledger:
            return saved.out_bytes
    if not (then.get("checkpoint") or was_live):
        return []
    if saved and _job(then) == _job(settings):
        # The checkpoint has written elsewhere since, so nothing says where these could be cut.
        logs = (find(out, f"{log}.jsonl") + find(out, f"{log}-[0-9]*.jsonl") for log in LOGS)
        return [sum(map(size_of, parts)) for parts in logs] if saved.time_ms else []
    job = f"the checkpoint {then['checkpoint']}" if then.get("checkpoint") else "a live job"
    own = "this run has no checkpoint"
    if saved_in:
        own = f"{saved_in} is another" if saved else f"there is no checkpoint in {saved_in}"
    raise InputError(
        f"{out} holds the history of {job}, and {own}. To go on with that job, give its "
        "checkpoint, and see that its disk is mounted. For a trial or a new start, give "
        "another --out."
    )


def _job(settings: dict[str, Any]) -> tuple[object, object]:
    return settings.get("checkpoint"), settings.get("out")


def _read(folder: str, name: str) -> dict[str, Any]:
    """A damaged file says nothing."""
    for path in find(folder, name):
        with suppress(ValueError, TypeError):
            return dict(orjson.loads(read_bytes(path)))
    return {}
