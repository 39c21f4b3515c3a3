"""The largest pictures that are taken on. Files are checked from their headers."""

from streamdehaze.errors import InputError

VIDEO_PIXELS = 8192 * 4320  # 8K
VIDEO_SIDE = 32768
STILL_PIXELS = 100_000_000
STILL_BYTES = 16 * STILL_PIXELS  # of a file, or of its samples: enough for four channels of floats
METADATA_BYTES = 2**26  # of one block, once it is unpacked
ANIMATION_PIXELS = 250_000_000  # in all the frames of an output, which wait in memory


def too_many_pixels(width: int, height: int, limit: int) -> str | None:
    """Say so if a picture is above `limit`."""
    if width * height > limit:
        return f"{width}×{height} is above the limit of {limit / 1e6:.0f} megapixels"
    return None


def check_pixels(name: str, width: int, height: int, limit: int) -> None:
    """Refuse a picture above `limit`, before memory is spent on it."""
    if reason := too_many_pixels(width, height, limit):
        raise InputError(f"{name}: {reason}")
