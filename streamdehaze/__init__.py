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
    from streamdehaze.pipeline.batch import dehaze_files
    from streamdehaze.pipeline.convert import dehaze_video
    from streamdehaze.pipeline.record import record
    from streamdehaze.pipeline.report import BatchReport, Progress, Recording, Report
    from streamdehaze.pipeline.stream import Frame, Statistics, Stream, stream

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
    "BatchReport": "pipeline.report",
    "Dehazer": "dehazer",
    "Frame": "pipeline.stream",
    "Progress": "pipeline.report",
    "Recording": "pipeline.report",
    "Report": "pipeline.report",
    "Statistics": "pipeline.stream",
    "Stream": "pipeline.stream",
    "dehaze": "dehazer",
    "dehaze_files": "pipeline.batch",
    "dehaze_video": "pipeline.convert",
    "record": "pipeline.record",
    "stream": "pipeline.stream",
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
