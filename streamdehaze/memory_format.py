"""The bytes of a memory file. They are stored data: docs/memory.md has the format."""

import stat
import struct
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamdehaze.errors import InputError
from streamdehaze.media.failures import cause
from streamdehaze.picture import Array

if TYPE_CHECKING:
    from streamdehaze.haze.memory.sight import Light
    from streamdehaze.haze.memory.view_memory import ViewMemory

_SIGNATURE = b"streamdehaze memory\n"
_FORMAT = 1
_MOST_BYTES = 1_000_000  # no more is ever read, whatever a file claims to hold

_NUMBER = struct.Struct("<I")  # the format after the signature, and the checksum at the end
_HEADER = struct.Struct(f"<{len(_SIGNATURE)}sIId")  # signature, format, looks, clock
_LIGHTS: "tuple[Light, ...]" = "sun", "overcast", "night", "infrared"
_VERDICT, _TIMES = ("odds", "density"), ("last_seen", "watched", "unmatched", "averaged")
_LOOK = np.dtype(
    [
        ("light", "<u4"),
        *((name, "<f8") for name in (*_VERDICT, *_TIMES)),
        ("outlines", "<f4", (2, 48, 64)),
        ("contrast", "<f4", (12, 16)),
    ]
)
_LARGEST = 1000.0  # far beyond any real value but a time, and small enough for no sum to overflow


def to_bytes(memory: "ViewMemory") -> bytes:
    """Return a memory as a file holds it. Another thread may go on teaching it meanwhile."""
    looks = list(memory.looks)
    records = np.zeros(len(looks), _LOOK)
    for record, look in zip(records, looks, strict=True):
        record["light"] = _LIGHTS.index(look.light)
        for name in *_VERDICT, *_TIMES, "outlines", "contrast":
            record[name] = getattr(look, name)
    # The clock is read last, so that no look was seen after it.
    content = _HEADER.pack(_SIGNATURE, _FORMAT, len(looks), memory.clock) + records.tobytes()
    return content + _NUMBER.pack(zlib.crc32(content))


def from_bytes(data: bytes) -> "ViewMemory":
    """Return a new memory from what `read` or `to_bytes` gave."""
    # Imported here, since they load numba, which a camera must not wait for to connect.
    from streamdehaze.haze.memory.look import Look
    from streamdehaze.haze.memory.view_memory import ViewMemory

    records, clock = _contents(data)
    looks = [
        Look(
            _LIGHTS[record["light"]],
            record["outlines"].astype(np.float32),
            record["contrast"].astype(np.float32),
            **{name: float(record[name]) for name in (*_VERDICT, *_TIMES)},
        )
        for record in records
    ]
    return ViewMemory(looks, clock)


def read(path: Path) -> bytes | None:
    """Return a sound memory file's bytes, or None if there is no file. Else raise `InputError`."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
            raise InputError(f"{path}: is not a regular file")
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {cause(error)}") from None
    if fault := fault_of(data):
        raise InputError(f"{path}: {fault}")
    return data


def fault_of(data: bytes) -> str | None:
    """Say why some bytes cannot be used as a memory."""
    if not data.startswith(_SIGNATURE[: len(data)]):
        return "is not a memory of a view, or is damaged"
    if len(data) >= len(_SIGNATURE) + _NUMBER.size:
        [version] = _NUMBER.unpack_from(data, len(_SIGNATURE))
        if version > _FORMAT:
            return f"is a memory in format {version}, which needs a newer streamdehaze"
    if len(data) < _HEADER.size:
        return "is damaged: it is cut short" if data else "is empty"
    _, version, count, _ = _HEADER.unpack_from(data)
    end = _HEADER.size + count * _LOOK.itemsize
    if len(data) != end + _NUMBER.size:
        return "is damaged: it has the wrong length"
    if data[end:] != _NUMBER.pack(zlib.crc32(data[:end])):
        return "is damaged: its checksum is wrong"
    if version != _FORMAT or not _is_possible(*_contents(data)):
        return "is damaged: it holds impossible values"
    return None


def _contents(data: bytes) -> tuple[Array, float]:
    _, _, count, clock = _HEADER.unpack_from(data)
    return np.frombuffer(data, _LOOK, count, _HEADER.size), clock


def _is_possible(records: Array, clock: float) -> bool:
    """Each comparison is false for NaN too."""
    return bool(
        0 <= clock < np.inf
        and (records["light"] < len(_LIGHTS)).all()
        and (records["last_seen"] <= clock).all()
        and all(((records[name] >= 0) & (records[name] < np.inf)).all() for name in _TIMES)
        and all(
            (np.abs(records[name]) <= _LARGEST).all()
            for name in (*_VERDICT, "outlines", "contrast")
        )
    )
