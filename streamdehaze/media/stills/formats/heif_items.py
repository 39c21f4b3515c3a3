"""The items that HEIC and AVIF files are made of (ISO/IEC 23008-12).

The decoders find the pixels. This finds what else there is, and adds what the encoders cannot.
"""

import io
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

from streamdehaze.media.boxes import VERSION_BYTES, box, child, children, places, track_kind
from streamdehaze.media.frames.colour_space import ColourSpace
from streamdehaze.media.stills.metadata import FURTHER_PICTURES, GAIN_MAP, LATER_FRAMES, Metadata
from streamdehaze.media.stills.refusal import check_size
from streamdehaze.options.limits import METADATA_BYTES

XMP_TYPE = b"application/rdf+xml"

_PICTURES = b"hvc1", b"av01", b"jpeg", b"grid", b"iden", b"iovl"
_ALPHAS = b"urn:mpeg:hevc:2015:auxid:1", b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"
_DEPTHS = b"urn:mpeg:hevc:2015:auxid:2", b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth"
_UNKEPT_PROPERTIES = {b"clli": "the HDR light levels", b"mdcv": "the HDR display's description"}
_ESSENTIAL = 0x80  # marks a property that a reader must understand
_ESSENTIALS = b"av1C", b"clap", b"irot", b"imir"
_MOST_PIECES = 256  # of one item
_NO_VERSION = bytes(VERSION_BYTES)


@dataclass
class Item:
    """A picture, a part of one, or a block of metadata."""

    type: bytes
    content_type: bytes = b""
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)  # names and contents
    references: dict[bytes, list[int]] = field(default_factory=dict)  # to other items, by kind
    data: bytes = b""

    def find(self, name: bytes, start: bytes = b"") -> bytes:
        """Return the first property of a name whose contents start so; nothing if there is none."""
        return next((c for n, c in self.properties if n == name and c.startswith(start)), b"")


class Items:
    """The items of a file, by their numbers. Opening refuses one that is too large."""

    def __init__(self, file: BinaryIO) -> None:
        boxes = {place.name: place for place in places(file)}

        def contents(name: bytes) -> bytes:
            place = boxes.get(name)
            return place.read(file) if place and place.end - place.start < METADATA_BYTES else b""

        self._meta, self._has_video = contents(b"meta")[VERSION_BYTES:], b"mpvd" in boxes
        tracks = (track for name, track in children(contents(b"moov")) if name == b"trak")
        self.tracks = [track_kind(track) for track in tracks]  # of a sequence
        self.items = _described(child(self._meta, b"iinf"))
        self._read_properties(child(self._meta, b"iprp"))
        self._read_references(child(self._meta, b"iref"))
        self._primary_number = int.from_bytes(child(self._meta, b"pitm")[VERSION_BYTES:])
        self.primary = self.items.get(self._primary_number, Item(b""))
        for item in self.items.values():
            if len(size := item.find(b"ispe")) >= 12:
                check_size(*struct.unpack_from(">II", size, VERSION_BYTES))

    def find(self, name: bytes, start: bytes = b"") -> bytes:
        """Return a property of the main picture, or else of its first tile."""
        tiles = [self.items[n] for n in self.primary.references.get(b"dimg", []) if n in self.items]
        found = (item.find(name, start) for item in (self.primary, *tiles[:1]))
        return next(filter(None, found), b"")

    def metadata(self) -> Metadata:
        """Return the colours, and the names of all but the picture, its alpha, EXIF and XMP."""
        metadata = Metadata()
        profile = self.find(b"colr", b"prof") or self.find(b"colr", b"rICC")
        metadata.icc_profile = profile[4:] or None
        if len(codes := self.find(b"colr", b"nclx")) >= 8:
            space = ColourSpace.coded(codes[5], codes[7])
            metadata.colour_space = space if space.is_hdr or not profile else ColourSpace()
        parts = {n for item in self.items.values() for n in item.references.get(b"dimg", [])}
        parts.add(self._primary_number)
        names = [_name_of(item) for number, item in self.items.items() if number not in parts]
        names += [name for key, name in _UNKEPT_PROPERTIES.items() if self.find(key)]
        shape = self.find(b"pasp")
        names += ["the pixels' shape"] * (shape[:4] != shape[4:])
        names += [LATER_FRAMES] * bool(self.tracks) + ["the sound"] * (b"soun" in self.tracks)
        names += ["the motion photo's video"] * self._has_video
        for name in filter(None, names):
            metadata.cannot_keep(name)
        return metadata

    def block(self, data: bytes, kind: bytes, content_type: bytes = b"") -> bytes | None:
        """Return the first block of metadata of a kind, from the whole file."""
        for number, item in self.items.items():
            if (item.type, item.content_type) == (kind, content_type):
                return self._data_of(number, data) or None
        return None

    def load(self, data: bytes) -> None:
        """Give each item its data, from the whole file."""
        for number, item in self.items.items():
            item.data = self._data_of(number, data)

    def add_block(self, kind: bytes, data: bytes, content_type: bytes = b"") -> None:
        """Add metadata that describe the main picture."""
        references = {b"cdsc": [self._primary_number]}
        self.items[max(self.items) + 1] = Item(kind, content_type, [], references, data)

    def packed(self, file_type: bytes) -> bytes:
        """Return a whole file of a few loaded items, given the contents of its `ftyp` box."""
        start = box(b"ftyp", file_type)
        data_offset = len(start) + len(self._packed_meta(0)) + len(box(b"mdat"))
        data = box(b"mdat", *(item.data for item in self.items.values()))
        return start + self._packed_meta(data_offset) + data

    def _data_of(self, wanted: int, data: bytes) -> bytes:
        table = io.BytesIO(child(self._meta, b"iloc"))

        def take(size: int) -> int:
            return int.from_bytes(table.read(size))

        version = take(VERSION_BYTES) >> 24
        offset_bytes, size_bytes = divmod(take(1), 16)
        base_bytes, index_bytes = divmod(take(1), 16)
        number_bytes = 4 if version > 1 else 2
        for _ in range(min(take(number_bytes), len(self.items))):
            number = take(number_bytes)
            is_inside_meta = version > 0 and take(2) == 1
            take(2)  # which other file it lies in
            base, pieces = take(base_bytes), []
            for _ in range(min(take(2), _MOST_PIECES)):
                take(index_bytes if version else 0)
                start = base + take(offset_bytes)
                pieces.append((start, take(size_bytes)))
            if number == wanted and sum(size for _, size in pieces) <= len(data):
                source = child(self._meta, b"idat") if is_inside_meta else data
                return b"".join(source[start : start + size] for start, size in pieces)
        return b""

    def _packed_meta(self, offset: int) -> bytes:
        entries, locations, links, references = [], [], [], []
        properties: list[bytes] = []
        for number, item in self.items.items():
            name = item.type + b"\0" + (item.content_type + b"\0" if item.content_type else b"")
            entries.append(box(b"infe", struct.pack(">B3xHH", 2, number, 0), name))
            locations.append(struct.pack(">HHHII", number, 0, 1, offset, len(item.data)))
            offset += len(item.data)
            indices = []
            for key, contents in item.properties:
                properties.append(box(key, contents))
                indices.append(len(properties) | _ESSENTIAL * (key in _ESSENTIALS))
            links += [struct.pack(">HB", number, len(indices)) + bytes(indices)] * bool(indices)
            for kind, others in item.references.items():
                references.append(
                    box(kind, struct.pack(f">{2 + len(others)}H", number, len(others), *others))
                )
        count = len(self.items).to_bytes(2)
        associations = box(b"ipma", _NO_VERSION, len(links).to_bytes(4), *links)
        return box(
            b"meta",
            _NO_VERSION,
            box(b"hdlr", child(self._meta, b"hdlr")),
            box(b"pitm", _NO_VERSION, self._primary_number.to_bytes(2)),
            box(b"iloc", _NO_VERSION, b"\x44\0", count, *locations),
            box(b"iinf", _NO_VERSION, count, *entries),
            box(b"iref", _NO_VERSION, *references) if references else b"",
            box(b"iprp", box(b"ipco", *properties), associations),
        )

    def _read_properties(self, contents: bytes) -> None:
        properties = children(child(contents, b"ipco"))
        for table in (io.BytesIO(data) for name, data in children(contents) if name == b"ipma"):
            version, flags = struct.unpack(">B2xB4x", table.read(8))
            index_bytes = 1 + flags % 2
            while number := table.read(4 if version else 2):
                item = self.items.get(int.from_bytes(number), Item(b""))
                for _ in range(int.from_bytes(table.read(1))):
                    index = int.from_bytes(table.read(index_bytes)) % 2 ** (8 * index_bytes - 1)
                    item.properties += properties[index - 1 : index]  # counted from 1

    def _read_references(self, contents: bytes) -> None:
        size = 4 if contents[:1] == b"\1" else 2
        for kind, data in children(contents[VERSION_BYTES:]):
            others = [
                int.from_bytes(data[at : at + size]) for at in range(size + 2, len(data), size)
            ]
            self.items.get(int.from_bytes(data[:size]), Item(b"")).references[kind] = others


def _described(table: bytes) -> dict[int, Item]:
    items = {}
    for _, entry in children(table[VERSION_BYTES + (4 if table[:1] == b"\1" else 2) :]):
        after_number = VERSION_BYTES + (4 if entry[:1] == b"\3" else 2)
        kind, names = entry[after_number + 2 :][:4], entry[after_number + 6 :].split(b"\0")
        items[int.from_bytes(entry[VERSION_BYTES:after_number])] = Item(kind, b"".join(names[1:2]))
    return items


def _name_of(item: Item) -> str | None:
    """Say what an item beside the main picture is, unless it is kept or is a thumbnail."""
    role = item.find(b"auxC")[VERSION_BYTES:].partition(b"\0")[0]
    if (
        item.type == b"Exif"
        or item.content_type == XMP_TYPE
        or role in _ALPHAS
        or b"thmb" in item.references
    ):
        return None
    if item.type == b"tmap" or b"gainmap" in role.lower():
        return GAIN_MAP
    if role:
        return (
            "the depth map"
            if role in _DEPTHS
            else f"the {role.decode('latin-1').split(':')[-1]} map"
        )
    if item.type in _PICTURES:
        return FURTHER_PICTURES
    return f"the maker's {(item.content_type or item.type).decode('latin-1').strip()} data"
