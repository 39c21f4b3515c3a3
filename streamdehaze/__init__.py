"""Real-time video dehazing for files, webcams and IP cameras.

The names in `__all__` are the public interface; the modules behind them are private.
"""

import importlib
import logging
from typing import TYPE_CHECKING

from streamdehaze.errors import (
    AuthenticationError,
    DehazeError,
    InputError,
    OptionError,
    OutputError,
)

if TYPE_CHECKING:
    from streamdehaze.dehazer import Dehazer, dehaze
    from streamdehaze.files.batch import dehaze_files
    from streamdehaze.files.convert import dehaze_video
    from streamdehaze.live.frame import Frame
    from streamdehaze.live.record import record
    from streamdehaze.live.stream import Stream, stream
    from streamdehaze.reports import BatchReport, Progress, Recording, Report, Statistics

__version__ = "0.1.0"

__all__ = [
    "AuthenticationError",
    "BatchReport",
    "DehazeError",
    "Dehazer",
    "Frame",
    "InputError",
    "OptionError",
    "OutputError",
    "Progress",
    "Recording",
    "Report",
    "Statistics",
    "Stream",
    "dehaze",
    "dehaze_files",
    "dehaze_video",
    "record",
    "stream",
]

# Loaded on first use: numba is slow to import, and cv2.imshow hangs if av was imported before cv2.
_HOMES = {
    "BatchReport": "reports",
    "Dehazer": "dehazer",
    "Frame": "live.frame",
    "Progress": "reports",
    "Recording": "reports",
    "Report": "reports",
    "Statistics": "reports",
    "Stream": "live.stream",
    "dehaze": "dehazer",
    "dehaze_files": "files.batch",
    "dehaze_video": "files.convert",
    "record": "live.record",
    "stream": "live.stream",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
