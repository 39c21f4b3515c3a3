"""What we need to know of an HLS playlist (RFC 8216). FFmpeg does the rest."""

import re
from collections import Counter
from urllib.parse import quote, urljoin

_LINK = re.compile(r'^[ \t]*(?P<line>[^#\s][^\r\n]*)|(?<=URI=")[^"]+', re.MULTILINE)
_GAP = re.compile(r"^#EXT-X-GAP\b.*\s+(?:#.*\s+)*([^#\s]\S*)", re.MULTILINE)
_MEANINGFUL = "%/:?#[]@!$&'()*+,;="  # characters that have a meaning in a URL


class Playlist:
    """A playlist whose links are made whole and valid. `url` is where it was found in the end."""

    def __init__(self, body: bytes, url: str) -> None:
        text = body.decode(errors="surrogateescape")
        text = _LINK.sub(lambda link: _resolved(link[0].strip(), url), text)
        self.body = text.encode(errors="surrogateescape")
        self.longest_part = _number("TARGETDURATION", text)  # seconds
        self.gaps = set(_GAP.findall(text))  # parts that only hold a place, and do not exist
        links = list(_LINK.finditer(text))
        is_index = "#EXT-X-STREAM-INF" in text
        self.other_playlists = [link[0] for link in links if is_index]
        parts = [link[0] for link in links if link["line"] and not is_index]
        uses, first = Counter(parts), _number("MEDIA-SEQUENCE", text)
        # Parts that are ranges of one file cannot be told apart by their URL.
        self.numbers = {part: n for n, part in enumerate(parts, first) if uses[part] == 1}


def escaped(url: str) -> str:
    """Return a URL that can be sent, though it had spaces, accents or a bare `%`."""
    return quote(re.sub(r"%(?![0-9a-fA-F]{2})", "%25", url), _MEANINGFUL, errors="surrogateescape")


def _resolved(link: str, base: str) -> str:
    """Encoders write a file's name as it is, even if it looks like a scheme or has a fragment."""
    if not re.match(r"/|data:|\w+://|\?", link):
        link = f"./{link}"
    return urljoin(base, escaped(re.sub(r"#(?=[^?=]*\.\w+$)", "%23", link)))


def _number(tag: str, text: str) -> int:
    found = re.search(rf"^#EXT-X-{tag}:\s*(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else 0
