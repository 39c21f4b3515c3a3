"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from streamdehaze.reports import Progress

_LOG_INTERVAL = 5.0  # seconds between updates when standard error is not a terminal
_RATES = {"frames": "{speed:.0f} fps", "files": "{speed:.2f} files/s"}


class _Bar(tqdm):
    monitor_interval = 0  # no watchdog thread

    @property
    def format_dict(self) -> Any:
        facts = super().format_dict
        mean = (facts["n"] - facts["initial"]) / facts["elapsed"] if facts["elapsed"] else 0
        return {**facts, "speed": facts["rate"] or mean}


@contextmanager
def progress_bar(unit: str, *, quiet: bool) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback for "frames" or "files". No bar shows before work is done."""
    bars: list[_Bar] = []
    with_total = "{l_bar}{bar}| {n}/{total} {unit}, " + _RATES[unit] + ", {remaining} left"
    without_total = "{n} {unit}, " + _RATES[unit] + ", {elapsed}"

    def show(progress: Progress) -> None:
        if quiet or not progress.done:
            return
        if not bars:
            bar = _Bar(
                total=progress.total,
                initial=progress.done,
                unit=unit,
                bar_format=with_total if progress.total else without_total,
                mininterval=0.1 if sys.stderr.isatty() else _LOG_INTERVAL,
                miniters=0,
                dynamic_ncols=True,
                smoothing=0.1,
            )
            bars.append(bar)
        bars[0].total = progress.total
        bars[0].update(progress.done - bars[0].n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
