"""Make picture files, and judge results with ImageMagick and ExifTool."""

import json
import struct
import subprocess
import zlib

import numpy as np

from tests.scenes import foggy
from tests.support import require


def rgb(size=(96, 64)):
    return np.ascontiguousarray(foggy(size=size)[..., ::-1])


def magick(*arguments):
    command = [require("convert", "imagemagick"), "-quiet", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def seen(path, *before):
    """What ImageMagick shows, from 0 to 255: colours multiplied by alpha, and then alpha."""
    output = magick(
        f"{path}[0]", "-auto-orient", *before, "-print", "%w %h\n", "-set", "colorspace", "sRGB",
        "-depth", 16, "-endian", "MSB", "rgba:-",
    )  # fmt: skip
    size, data = output.split(b"\n", 1)
    width, height = map(int, size.split())
    pixels = np.frombuffer(data, ">u2").reshape(height, width, 4) / 257
    pixels[..., :3] *= pixels[..., 3:] / 255
    return pixels


def exiftool(*arguments):
    command = [require("exiftool", "libimage-exiftool-perl"), "-q", "-m", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def tags_of(path):
    return json.loads(exiftool("-json", "-G0", "-n", path))[0]


def chunk(name, data=b""):
    return len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)


def with_chunks(png, *chunks):
    """Put chunks after a PNG's header."""
    return png[:33] + b"".join(chunks) + png[33:]


def segment(marker, data):
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def with_segments(jpeg, *segments):
    return jpeg[:2] + b"".join(segments) + jpeg[2:]


def box(name, *parts):
    return (8 + sum(map(len, parts))).to_bytes(4) + name + b"".join(parts)


def said(report):
    return "\n".join(report.warnings)
