"""Where video comes from or goes to, kept apart from the password that opens it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote

from streamdehaze.errors import OptionError
from streamdehaze.media.secrets import remember_secrets
from streamdehaze.media.typed_names import meant_input, meant_output, unwrapped

Source = str | int | os.PathLike[str]

CAMERA_NAME = re.compile(r"\w[\w.-]{0,99}")

_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "http", "https")
_PLACEHOLDER = re.compile(r"\$\{(\w+)\}")
_HOST = re.compile(r"((\w|\$\{\w+\})[\w.${}-]*|\[[\w:.%]+\])(:\d+)?([/?]|\Z)", re.ASCII)
_PLAIN_HOST = re.compile(r"([\w.-]+|(localhost|[\d.]+|\[[\w:.%]+\]):\d+)[/?]")  # cannot be a login
_DOTTED_HOST = re.compile(r"[\w-]+\.[\w.-]+:\d+[/?]")  # may be either
_FIELD = re.compile(r"[/?&;]\w+=")
_HARMLESS_QUERY = re.compile(
    r"(channel|chn|cam|camera|subtype|stream|profile|src|action)=[\w.-]*", re.I
)
_URL_PART = re.compile(r"[=/]([^/?&=;]+?)(?=_chann?el=|[/?&;]|$)")  # a name, or a field's value
# Some cameras take their login in the path, as in /user=admin_password=secret_channel=1.
_LOGIN_IN_PATH = re.compile(
    r"(pass\w*|pwd?|token|key|secret|auth)[=:].*?(?=[&_;]chann?el=|$)", re.I
)


@dataclass(frozen=True)
class Address:
    """A file, a pipe, a webcam or a URL. Only `target` may hold a secret."""

    kind: Literal["file", "pipe", "webcam", "url"]
    shown: str
    target: str = field(repr=False)

    def __str__(self) -> str:
        return self.shown

    @property
    def is_camera(self) -> bool:
        """Whether it is opened as a device or over the network."""
        return self.kind in ("webcam", "url")

    @property
    def scheme(self) -> str:
        """A URL's scheme, or else nothing."""
        return self.shown.partition("://")[0] if self.kind == "url" else ""

    @property
    def label(self) -> str:
        """A name that is safe in a file name."""
        name = Path(self.shown).stem if self.kind == "file" else self.shown.split("://")[-1]
        return re.sub(r"[^\w.]+", "-", name).strip("-.")[:80] or "camera"


def source_address(source: Source) -> Address:
    """Tell what a source is. A URL's missing user and password come from the environment."""
    if not isinstance(source, str | int | os.PathLike) or source == "":
        raise OptionError("a source is a path, a webcam's number or a URL")
    name = str(source) if isinstance(source, int) else os.fspath(source)
    if isinstance(source, str) and "://" in name:
        user, password = os.getenv("STREAMDEHAZE_USER"), os.getenv("STREAMDEHAZE_PASSWORD")
        return _url(name, user, password)
    numbered = isinstance(source, int) or (name.isdecimal() and not Path(name).exists())
    if numbered or name.startswith(("/dev/video", "/dev/v4l/", "video=")):
        return Address("webcam", f"webcam {name}" if numbered else name, name)
    return Address("pipe", "standard input", name) if source == "-" else _file(meant_input(name))


def output_address(output: Source) -> Address:
    """Tell what an output is. It is never sent the cameras' password."""
    if not isinstance(output, str | os.PathLike) or output == "":
        raise OptionError("an output is a path or a URL")
    name = os.fspath(output)
    if isinstance(output, str) and "://" in name:
        return _url(name, None, None)
    return Address("pipe", "standard output", name) if output == "-" else _file(meant_output(name))


def broker_address(url: str) -> Address:
    """Tell where an MQTT broker is. It is never sent the cameras' password either."""
    if "://" not in url:
        raise OptionError("mqtt must be like mqtt://HOST:PORT")
    return _url(url, None, None, ("mqtt", "mqtts"))


def check_camera_name(name: object) -> str:
    """Return a camera's name, if it is safe in a file name, a URL and an MQTT topic."""
    if not (isinstance(name, str) and CAMERA_NAME.fullmatch(name)):
        raise OptionError("a camera's name holds only letters, digits, '_', '-' and '.'")
    return name


def free_name(label: str, taken: Mapping[str, object]) -> str:
    """Return the label, with a number if another camera has it."""
    names = (f"{label}-{count}" if count > 1 else label for count in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)


def without_secrets(argument: str) -> str:
    """Return any text, such as a mistyped URL, as it may be shown."""
    start, separator, rest = argument.partition("://")
    if not separator:
        return re.sub(r"(?s)^([^:/]*:/?)?[^:/]*:.*@(?=[\w.\[\]:-]+(/|$))", r"\1", argument)
    if (parts := _split_login(rest)) is None:
        return f"{start}://…"
    location, _, query = parts[1].partition("#")[0].partition("?")
    location = _LOGIN_IN_PATH.sub("", location).rpartition("@")[2]
    if start.lower().endswith(("rtmp", "rtmps")) and location.count("/") > 1:
        folder, _, name = location.rpartition("/")
        location = location if len(name) < 16 else f"{folder}/…"  # a long name is a stream key
    kept = "&".join(part for part in query.split("&") if _HARMLESS_QUERY.fullmatch(part))
    return f"{start}://{location}" + (f"?{kept}" if kept else "")


def _file(name: str) -> Address:
    return Address("file", name if os.path.lexists(name) else without_secrets(name), name)


def _split_login(rest: str) -> tuple[str, str] | None:
    """Split what follows `://`, where a password may hold `@`, `/`, `?` and `#` as they are.

    Return None if it can be read in two ways: a guess could send the password to the wrong host.
    """
    first_field = _FIELD.search(rest)
    if _HOST.match(rest) and first_field and "@" not in rest[: first_field.start()]:
        return "", rest  # any @ is in a field's value
    ats = [at.start() for at in re.finditer("@", rest) if _HOST.match(rest, at.end())]
    if ats and (field_after := _FIELD.search(rest, ats[0])):
        ats = [at for at in ats if at < field_after.start()]
    if _PLAIN_HOST.match(rest) or "@" not in rest:
        return "", rest
    if len(ats) != 1 or _DOTTED_HOST.match(rest):
        return None
    return rest[: ats[0]], rest[ats[0] + 1 :]


def _url(
    url: str,
    default_user: str | None,
    default_password: str | None,
    schemes: tuple[str, ...] = _SCHEMES,
) -> Address:
    # A quote at the end alone may be part of a password in the query.
    url = url.strip() if url.strip()[0].isalpha() else unwrapped(url)
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    shown = without_secrets(f"{scheme}://{rest}")
    if scheme not in schemes:
        raise OptionError(f"{shown}: a URL starts with one of {', '.join(schemes)}")

    if (parts := _split_login(rest)) is None:
        raise OptionError(
            f"{shown}: cannot tell the password from the host; write @ as %40, / as %2F"
        )

    def fill(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise OptionError(f"{shown}: the environment has no {match[1]}")
        remember_secrets(os.environ[match[1]])
        return _encoded(os.environ[match[1]])

    login, location = (_PLACEHOLDER.sub(fill, part) for part in parts)
    user, colon, password = (
        unquote(part, errors="surrogateescape") for part in login.partition(":")
    )
    user, password = user or default_user or "", password if colon else default_password or ""
    hidden = [part for part in _URL_PART.findall(location) if part not in shown]
    remember_secrets(password, password and f"{user}:{password}", *hidden, *map(unquote, hidden))
    login = f"{_encoded(user)}:{_encoded(password)}@" if user else ""
    if user and scheme.startswith("rtmp"):  # where FFmpeg decodes no escapes
        if set("/?#") & set(user + password) or ":" in user:
            raise OptionError(f"{shown}: FFmpeg cannot send an RTMP login that holds /, ? or #")
        login = f"{user}:{password}@"
    return Address("url", shown, f"{scheme}://{login}{location}")


def _encoded(secret: str) -> str:
    return quote(secret, safe="", errors="surrogateescape")
