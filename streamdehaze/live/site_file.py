"""Read a site's TOML file into a plan. Its keys are stored data: docs/site.md has the format."""

import codecs
import contextlib
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import Address, check_camera_name, output_address, source_address
from streamdehaze.media.failures import cause
from streamdehaze.options.declaration import checked, declared, parsed
from streamdehaze.options.jobs import CameraOptions, EncoderOptions, RecordOptions, SegmentOptions
from streamdehaze.options.parsers import switch, text
from streamdehaze.options.site import ServerOptions

Table = Mapping[str, Any]

_SECRET = "token", "mqtt", "source", "publish"  # whose values no message repeats
_CAMERA = set(declared(CameraOptions))
_RECORDING = {"folder", *declared(SegmentOptions)}
_KEYS = {  # of each kind of table
    "site": {*declared(ServerOptions), *_CAMERA, "record", "cameras"},
    "record": _RECORDING | set(declared(EncoderOptions)),
    "camera": {"source", "publish", "record"} | _CAMERA | _RECORDING,
}
_HOMES = {
    "site": "at the top, before any [table]",
    "record": "in [record]",
    "camera": "in a [cameras.NAME]",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class CameraPlan(NamedTuple):
    """One camera, with the site's options and its own worked in."""

    name: str
    source: Address
    options: CameraOptions
    publish: Address | None
    folder: Path | None  # None if it is not recorded
    recording_options: RecordOptions


class SitePlan(NamedTuple):
    """A site whose every key has been checked."""

    server: ServerOptions
    cameras: list[CameraPlan]


def read_site_file(path: Path) -> Table:
    """Return a file's tables, in whichever encoding an editor has marked it."""
    try:
        data = path.read_bytes()
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", data.decode(encoding)))
    except OSError as error:
        raise OptionError(f"{path}: {cause(error)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise OptionError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        is_escape = any(word in str(error) for word in ("Unescaped", "hex value", "Escaped"))
        hint = "; put a Windows path in single quotes" if is_escape else ""
        if b"\0" in data and encoding == "utf-8-sig":
            hint = "; save the file as UTF-8"
        raise OptionError(f"{path}: not valid TOML: {error}{hint}") from None


def plan_site(site: Table, flags: Table, base: Path) -> SitePlan:
    """Check a site's tables. `flags` override its own options, and paths start at `base`."""
    site = _checked_table("", "site", site)
    record = {
        **_checked_table("record.", "record", site.get("record", {})),
        **_only(flags, _KEYS["record"]),
    }
    if "record" in site and "folder" not in record:
        raise OptionError("[record] needs a folder")
    site = {**site, **_only(flags, _KEYS["site"])}
    cameras = site.get("cameras")
    if not isinstance(cameras, Mapping) or not cameras:
        raise OptionError("name at least one camera, as [cameras.NAME] with its source")
    server = checked(ServerOptions, _only(site, declared(ServerOptions)))
    plans = []
    for name, table in cameras.items():
        own = _checked_table(f"cameras.{name}.", "camera", table)
        with naming_camera(name):
            plans.append(
                _plan_camera(check_camera_name(name), _only(site, _CAMERA), record, own, base)
            )
    return SitePlan(server, plans)


@contextlib.contextmanager
def naming_camera(name: str) -> Iterator[None]:
    """Say which camera an option's error belongs to."""
    try:
        yield
    except OptionError as error:
        raise OptionError(f"camera {name}: {error}") from None


def _plan_camera(name: str, site: Table, record: Table, own: Table, base: Path) -> CameraPlan:
    if "source" not in own:
        raise OptionError("it needs a source")
    source = source_address(own["source"])
    if source.kind == "file":
        source = source_address(base / source.target)
    publish = output_address(own["publish"]) if "publish" in own else None
    if publish and not publish.scheme.startswith(("rtsp", "rtmp")):
        raise OptionError("publish names an rtsp:// or rtmp:// server")
    if own.get("method", "auto") != "auto":  # the site's is for the default method
        site = _only(site, site.keys() - {"relight"})
    recording = {**site, **record, **own}
    folder = recording.get("folder") if own.get("record", True) else None
    if (
        folder is None
        and own.get("record", True)
        and (unused := own.keys() & {"record", *_RECORDING})
    ):
        raise OptionError(f"{min(unused)} has no use without a folder to record in")
    return CameraPlan(
        name,
        source,
        checked(CameraOptions, _only({**site, **own}, _CAMERA)),
        publish,
        None if folder is None else base / Path(folder).expanduser(),
        checked(RecordOptions, _only(recording, declared(RecordOptions))),
    )


def _checked_table(place: str, kind: str, table: object) -> Table:
    """Return a table whose keys are known and whose values are in range."""
    if not isinstance(table, Mapping):
        raise OptionError(
            f"{place[:-1]} must be a table: write [{place[:-1]}] on a line above its keys"
        )
    parsers = {
        name: option.parse
        for name, option in (declared(RecordOptions) | declared(ServerOptions)).items()
    }
    parsers |= {"folder": text} | ({"record": switch} if kind == "camera" else {})
    clean = dict(table)
    for key, value in table.items():
        if key not in _KEYS[kind]:
            raise OptionError(f"unknown key {place}{key}{_hint(key, kind)}")
        if key in ("token", "mqtt", "folder") and isinstance(value, str):
            clean[key] = value = _filled_in(place + key, value) if key != "mqtt" else value
        if (
            key in _SECRET
            and not (isinstance(value, str) and value)
            and not (key == "source" and type(value) is int)
        ):
            raise OptionError(f"{place}{key} must be some text in quotes")
        if key in parsers and key not in _SECRET:
            if isinstance(value, bool) and parsers[key] is not switch:
                value = str(value).lower()  # or it would pass for 0 or 1
            parsed(place + key, parsers[key], value)
    return clean


def _hint(key: str, kind: str) -> str:
    if homes := [home for other, home in _HOMES.items() if key in _KEYS[other]]:
        return f"; it belongs {' or '.join(homes)}"
    near = difflib.get_close_matches(key.lower(), _KEYS[kind], n=1, cutoff=0.5)
    return (
        f"; did you mean {near[0]}?"
        if near
        else f"; the keys here are {', '.join(sorted(_KEYS[kind]))}"
    )


def _filled_in(key: str, value: str) -> str:
    def fill(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise OptionError(f"{key}: the environment has no {match[1]}")
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", fill, value)


def _only(table: Table, keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys and value is not None}
