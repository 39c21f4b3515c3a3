"""The largest pictures that are taken on. Files are checked from their headers."""

from streamdehaze.errors import InputError

VIDEO_PIXELS = 8192 * 4320  # 8K
VIDEO_SIDE = 32768
STILL_PIXELS = 100_000_000


def check_pixels(name: str, width: int, height: int, limit: int) -> None:
    """Refuse a picture above `limit`, before memory is spent on it."""
    if width * height > limit:
        raise InputError(
            f"{name}: {width}×{height} is above the limit of {limit / 1e6:.0f} megapixels"
        )
