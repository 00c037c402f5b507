"""Writes a Beeswax bid model: its data files, and the manifest that names them."""

import re
from collections.abc import Iterable, Iterator

from ...messages.errors import InputError
from ...models.rules.rules import UNITS_PER_CURRENCY, UNSEEN
from ..storage.out_folder import write_json
from ..storage.paths import find, join, make_folder, remove, replace_file
from .beeswax_features import cell_for, check_features
from .model import Model, Written

FILE_BYTES, MODEL_BYTES = 25_000_000, 100_000_000

_ADDRESS = re.compile(r"s3://[a-z0-9][a-z0-9.-]+(/[!-~]*)?")
_USUAL_ADDRESS = re.compile(r"s3://beeswax-data-[a-z0-9-]+/bid_models/[^/]+(/.*)?")
_DATA_FILES = "bid-model-[0-9][0-9][0-9][0-9].csv"


def write_beeswax(model: Model, folder: str, address: str | None) -> Written:
    """Nothing is written unless a model can be. The files of an earlier export are replaced."""
    if address is not None and not _ADDRESS.fullmatch(address):
        raise InputError(f"--address must look like s3://BUCKET/FOLDER, not {address!r}.")
    check_features(model.parts)
    if model.price_unit is None:
        raise InputError("The folder's run.json must give the bids' price_unit. Run bidlift again.")
    to_cpm = UNITS_PER_CURRENCY["cpm"] / UNITS_PER_CURRENCY[model.price_unit]
    bids, left_out = _by_cells(model)
    if not bids:
        cause = left_out[0] if left_out else "The campaign has no context yet."
        raise InputError(f"A Beeswax model can hold none of the contexts. {cause}")

    lines = (_line(*cells, _decimal(bid * to_cpm)) for cells, bid in sorted(bids.items()))
    contents = _split(_line(*model.parts, "value"), lines)
    files = {f"bid-model-{number:04d}.csv": data for number, data in enumerate(contents, 1)}
    _write(files, model, folder, address)

    notes = [f"Values are CPMs in {model.currency or 'plain currency'}, for a value_type of BID."]
    if model.unseen_bid is not None:
        notes.append(
            f"Other contexts get the line item's default bid. Set it to "
            f"{_decimal(model.unseen_bid * to_cpm, places=4)}, as drawn from the * row."
        )
    warnings = [*left_out, *_upload_warnings(address, sum(map(len, files.values())))]
    return Written([*files, "manifest.json"], len(bids), notes, warnings)


def _by_cells(model: Model) -> tuple[dict[tuple[str, ...], float], list[str]]:
    """The bids, and a sentence for each context that is left out.

    `*` is left to the default bid: a row of wildcards might override every lower one.
    """
    bids: dict[tuple[str, ...], float] = {}
    owners: dict[tuple[str, ...], str] = {}
    left_out = []
    for row, bid in sorted(model.priced, key=lambda priced: -priced.row.auctions):
        if row.context == UNSEEN:
            continue
        try:
            cells = tuple(map(cell_for, model.parts, model.pieces_of(row.context)))
            if (owner := owners.setdefault(cells, row.context)) != row.context:
                raise ValueError(f"to Beeswax it is the same as {owner!r}, whose bid it gets")
            bids[cells] = bid
        except ValueError as error:
            left_out.append(f"Left out {row.context!r}: {error}.")
    return bids, left_out


def _line(*cells: str) -> bytes:
    return f"{'|'.join(cells)}\n".encode()


def _decimal(cpm: float, places: int = 9) -> str:
    """Never with an exponent."""
    return f"{cpm:.{places}f}".rstrip("0").rstrip(".")


def _split(header: bytes, lines: Iterable[bytes]) -> Iterator[bytes]:
    file = bytearray(header)
    for line in lines:
        if len(file) + len(line) > FILE_BYTES:
            yield bytes(file)
            file = bytearray(header)
        file += line
    yield bytes(file)


def _write(files: dict[str, bytes], model: Model, folder: str, address: str | None) -> None:
    """The manifest goes first and comes back last, so that it never names a mix of two exports."""
    make_folder(folder)
    remove(find(folder, "manifest.json") + find(folder, _DATA_FILES))
    for name, data in files.items():
        replace_file(join(folder, name), data, "text/csv")
    addresses = [join(address, name) if address else name for name in files]
    manifest = {"model_predictions": addresses, "metadata": {"fields": model.parts}}
    write_json(folder, "manifest.json", manifest)


def _upload_warnings(address: str | None, size: int) -> Iterator[str]:
    usual = "s3://beeswax-data-REGION/bid_models/BUZZ_KEY/"
    if address is None:
        yield f"The manifest has bare file names. Beeswax needs --address, a folder under {usual}."
    elif not _USUAL_ADDRESS.fullmatch(address):
        yield f"Beeswax reads models from under {usual}, and --address is not there."
    if size > MODEL_BYTES:
        yield f"The model has {size:,} bytes, and Beeswax's help allows {MODEL_BYTES:,} in all."
