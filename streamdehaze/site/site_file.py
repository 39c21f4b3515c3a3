"""Read a site's TOML file into a plan. Its keys are stored data: docs/site.md has the format."""

import codecs
import contextlib
import difflib
import logging
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import Address, check_camera_name, output_address, source_address
from streamdehaze.media.failures import cause
from streamdehaze.media.secrets import remember_secrets
from streamdehaze.media.typed_names import hint_for_missing, unwrapped
from streamdehaze.memory_file import file_in
from streamdehaze.options.declaration import checked, declared, parsed
from streamdehaze.options.jobs import CameraOptions, EncoderOptions, RecordOptions, SegmentOptions
from streamdehaze.options.parsers import Parser, switch, text
from streamdehaze.options.site import FeedOptions, ServeOptions, ServerOptions
from streamdehaze.options.spelling import follow_site_file, typed_in
from streamdehaze.site.site_syntax import WINDOWS_PATH_ADVICE, explain

Table = Mapping[str, Any]

_SECRET = "token", "mqtt", "source", "publish"  # whose values no message repeats
_CAMERA = {*declared(CameraOptions), *declared(FeedOptions)}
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
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_log = logging.getLogger(__name__)


class CameraPlan(NamedTuple):
    """One camera, with the site's options and its own worked in."""

    name: str
    source: Address
    options: CameraOptions
    publish: Address | None
    folder: Path | None  # None if it is not recorded
    recording_options: RecordOptions
    pass_clear: bool


class SitePlan(NamedTuple):
    """A site whose every key has been checked."""

    server: ServerOptions
    cameras: list[CameraPlan]


def read_site_file(path: Path) -> Table:
    """Return a file's tables, in whichever encoding an editor has marked it."""
    follow_site_file()
    try:
        data = path.read_bytes()
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
        # Files that were joined, or saved twice by some editors, have further marks.
        content = re.sub("(?m)^\ufeff+", "", re.sub(r"\r\n?", "\n", data.decode(encoding)))
        return tomllib.loads(content)
    except OSError as error:
        hint = hint_for_missing(path) if isinstance(error, FileNotFoundError) else ""
        raise OptionError(f"{path}: {cause(error)}{hint}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        advice = "save the file as plain text in UTF-8"
        raise OptionError(f"{path}: line {line} is not UTF-8; {advice}") from None
    except tomllib.TOMLDecodeError as error:
        raise OptionError(f"{path}: {explain(content, str(error))}") from None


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
    if isinstance(cameras, list):
        raise OptionError("cameras are no list: give each a table of its own, as [cameras.NAME]")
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
        places = base / source.target, base / unwrapped(source.target)
        source = source_address(next(filter(os.path.lexists, places), places[0]))
    publish = output_address(own["publish"]) if "publish" in own else None
    if publish and not publish.scheme.startswith(("rtsp", "rtmp")):
        raise OptionError("publish names an rtsp:// or rtmp:// server")
    if own.get("method", "auto") != "auto":  # the site's is for the default method
        site = _only(site, site.keys() - {"relight", "denoise"})
    recording = {**site, **record, **own}
    folder = recording.get("folder") if own.get("record", True) else None
    if (
        folder is None
        and own.get("record", True)
        and (unused := own.keys() & {"record", *_RECORDING})
    ):
        raise OptionError(f"{min(unused)} has no use without a folder to record in")
    options = checked(CameraOptions, _only({**site, **own}, declared(CameraOptions)))
    if "memory" in options:  # from here on, the camera's own file
        options["memory"] = file_in(base / options["memory"], name)
    return CameraPlan(
        name,
        source,
        options,
        publish,
        None if folder is None else base / Path(folder).expanduser(),
        checked(RecordOptions, _only(recording, declared(RecordOptions).keys() - {"memory"})),
        checked(FeedOptions, _only({**site, **own}, declared(FeedOptions)))["pass_clear"],
    )


@typed_in("site file")
def _checked_table(place: str, kind: str, table: object) -> Table:
    """Return a table whose keys are known and whose values are in range."""
    if not isinstance(table, Mapping):
        name = place[:-1]
        is_unnamed = kind == "camera" and name.removeprefix("cameras.") in _KEYS["camera"]
        if is_unnamed:
            raise OptionError("[cameras] needs a camera's name, as in [cameras.gate]")
        raise OptionError(f"{name} must be a table: write [{name}] on a line above its keys")
    parsers = {
        name: option.parse
        for name, option in (declared(RecordOptions) | declared(ServeOptions)).items()
    }
    parsers |= {"folder": text} | ({"record": switch} if kind == "camera" else {})
    clean = dict(table)
    for key, value in table.items():
        if key not in _KEYS[kind]:
            hint = _hint(key, kind)
            is_table = isinstance(value, Mapping) and key not in _KEYS["site"]
            if kind == "camera" and is_table and not difflib.get_close_matches(key, _KEYS[kind]):
                hint = '; put a name that has dots in quotes, as [cameras."10.0.0.5"]'
            raise OptionError(f"unknown key {place}{key}{hint}")
        if key in ("folder", "memory", "source") and isinstance(value, str) and "://" not in value:
            _check_path(place + key, value)
        if key in ("token", "mqtt", "folder", "memory") and isinstance(value, str):
            clean[key] = value = _filled_in(place + key, value) if key != "mqtt" else value
        if (
            key in _SECRET
            and not (isinstance(value, str) and value)
            and not (key == "source" and type(value) is int)
        ):
            raise OptionError(f"{place}{key} must be some text in quotes")
        if key == "token":
            remember_secrets(value)
        if key in parsers and key not in _SECRET:
            parsed(place + key, partial(_strictly, parsers[key]), value)
    return clean


def _strictly(parse: Parser, value: object) -> object:
    """Parse a value, but let neither true nor false pass for a number."""
    return parse(None if isinstance(value, bool) and parse is not switch else value)


def _check_path(key: str, path: str) -> None:
    """Catch what is valid TOML, but hardly the path that was meant."""
    if re.search(r"[\b\t\n\f\r]", path):  # as "D:\new\tapes" has
        raise OptionError(
            f"{key}: a backslash in double quotes is an escape; {WINDOWS_PATH_ADVICE}"
        )
    if not key.endswith(("folder", "memory")):
        return  # a source that is not there is named when it is opened
    if unwrapped(path) != path:
        _log.warning("%s: the spaces or quotes around %r count as part of its name", key, path)
    elif os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", path):
        _log.warning(
            "%s: %s is a Windows path; here it is a folder beside the site file", key, path
        )
    elif variable := re.match(r"%(\w+)%|\$(\w+)", path):
        name = variable[1] or variable[2]
        _log.warning("%s: %s is not filled in; write ${%s}", key, variable[0], name)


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
