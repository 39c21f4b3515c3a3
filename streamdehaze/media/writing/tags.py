"""The tags of files and tracks, such as titles, languages, dates and positions."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

import av
from av.stream import Stream

from streamdehaze.media.pyav import LENIENT_TAGS

# Tags that describe the old encoding, and would be false of the new one.
_STALE = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|vendor_id|alpha_mode"
    r"|operational_pattern_ul|(generation_|product_)?uid|\w+_package_umid"  # MXF's bookkeeping
    r"|product_version(_num)?|toolkit_version_num|application_platform"
    r"|(duration|bps|number_of_\w+|_statistics_\w+)(-\w+)?",
    re.I,
)
# Whether a stereo layout is kept is known from the boxes and the frames.
_SAYING_NOTHING = re.compile(
    r"(handler_name|stereo_mode)=.*|software=Lavf.*|language=und|\w+=", re.I | re.DOTALL
)
_HEADERS_ONLY = {"analyzeduration": "1", "probesize": "65536"}


def fresh(tags: Mapping[str, str]) -> dict[str, str]:
    """Return the tags that are true of the output too."""
    return {name: value for name, value in tags.items() if not _STALE.fullmatch(name)}


def copy_tags(source: Stream, target: Stream) -> None:
    """Copy a stream's language, title and role."""
    target.metadata.update(fresh(source.metadata))
    target.disposition = source.disposition


def listed(*groups: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the names and values of the tags that would be missed."""
    pairs = (pair for tags in groups for pair in fresh(tags).items())
    return [pair for pair in pairs if not _SAYING_NOTHING.fullmatch("=".join(pair))]


def missing(wanted: list[tuple[str, str]], output: Path | None) -> list[str]:
    """Name the tags that a finished file lacks; with no file, all of them.

    Each muxer drops and renames tags by rules of its own, so the only sure way is to look.
    """
    found: list[tuple[str, str]] = []
    if wanted and output:
        url = f"file:{output.absolute()}"
        with (
            contextlib.suppress(av.FFmpegError),
            av.open(url, "r", options=_HEADERS_ONLY, **LENIENT_TAGS) as file,
        ):
            found = listed(file.metadata, *(stream.metadata for stream in file.streams))
    names, values = {name.lower() for name, _ in found}, {value for _, value in found}
    return [
        f'the tag "{name}"'
        for name, value in wanted
        if name.lower() not in names and value not in values
    ]
