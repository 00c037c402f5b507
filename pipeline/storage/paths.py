"""Local paths, remote paths and Pub/Sub names, and reading and writing the first two."""

import glob
import hashlib
import os
import re
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from ...messages.errors import InputError
from ...messages.local_files import replace_local_file

_PUBSUB = re.compile(r"projects/[^/]+/(topics|subscriptions)/[^/]+")


def pubsub_kind(place: str) -> str | None:
    """`topics` or `subscriptions` for a Pub/Sub name, and None for anything else."""
    match = _PUBSUB.fullmatch(place)
    return match[1] if match else None


def is_remote(path: str) -> bool:
    return "://" in path


def whole_path(path: str) -> str:
    return path if not path or is_remote(path) else os.path.abspath(path)


def join(folder: str, name: str) -> str:
    return f"{folder.rstrip('/')}/{name}" if is_remote(folder) else os.path.join(folder, name)


def make_folder(folder: str) -> None:
    """A remote one needs no making."""
    if not is_remote(folder):
        os.makedirs(folder, exist_ok=True)


def _store() -> Any:
    """Importing Beam takes a second or two, which commands on local paths are spared."""
    return import_module("apache_beam.io.filesystems").FileSystems


def remote_files(pattern: str) -> list[Any]:
    return _store().match([pattern])[0].metadata_list


def find(folder: str, pattern: str) -> list[str]:
    """The folder's files that match the pattern, in order of name."""
    if not is_remote(folder):
        return sorted(glob.glob(join(glob.escape(folder), pattern)))
    return sorted(file.path for file in remote_files(join(folder, pattern)))


def versions(folder: str, pattern: str) -> list[tuple[object, ...]]:
    """Something of each matching file that changes whenever the file does."""
    if not is_remote(folder):
        stats = map(os.stat, find(folder, pattern))
        return [(one.st_ino, one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in stats]
    files = remote_files(join(folder, pattern))
    return [(file.size_in_bytes, file.last_updated_in_seconds) for file in files]


def size_of(path: str) -> int:
    return remote_files(path)[0].size_in_bytes if is_remote(path) else os.path.getsize(path)


def checksum_of(path: str) -> str:
    """Of a file's content. A store has one at hand."""
    if not is_remote(path):
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return f"{size_of(path)} {_store().checksum(path)}"


def open_bytes(path: str) -> BinaryIO:
    if not is_remote(path):
        return open(path, "rb")
    try:
        return _store().open(path, compression_type="uncompressed")
    except Exception as error:  # Each file system raises its own client's exceptions.
        raise InputError(f"Cannot read {path}: {error}") from error


def read_bytes(path: str) -> bytes:
    with open_bytes(path) as file:
        return file.read()


def remove(paths: list[str]) -> None:
    if paths and is_remote(paths[0]):
        _store().delete(paths)
        return
    for path in paths:
        os.remove(path)


def replace_file(path: str, data: bytes, mime_type: str, durable: bool = False) -> None:
    """Writes a whole file, local or remote, so that a reader sees the old one or the new one."""
    if is_remote(path):
        with _store().create(path, mime_type) as file:
            file.write(data)
        return
    replace_local_file(Path(path), data, durable)
