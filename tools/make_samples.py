"""Render `samples/` and the README's picture: python -m tools.make_samples."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image

import streamdehaze
from streamdehaze.picture import Array
from tools.street import as_bytes, street

ROOT = Path(__file__).parents[1]
VISIBILITY = 110  # metres
FPS, SECONDS = 25, 4


def write_clip(path: Path, pictures: Iterable[Array], fps: int = FPS, crf: int = 20) -> None:
    """Encode RGB pictures as H.264, tagged BT.709."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", fps, {"crf": str(crf), "preset": "faster"})
        stream.colorspace = stream.color_primaries = stream.color_trc = stream.color_range = 1
        for index, picture in enumerate(pictures):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            frame = frame.reformat(
                format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG"
            )
            frame.pts, frame.time_base = index, Fraction(1, fps)
            if index == 0:
                stream.width, stream.height = frame.width, frame.height
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


def main() -> None:
    """Write the clip, the still, and the truth of each."""
    samples, rng = ROOT / "samples", np.random.default_rng(0)
    views = [street(960, 540, time=index / FPS) for index in range(FPS * SECONDS)]
    noisy = (view.fogged(VISIBILITY) + rng.normal(0, 0.003, (540, 960, 1)) for view in views)
    write_clip(samples / "foggy.mp4", map(as_bytes, noisy))
    write_clip(samples / "clear.mp4", (as_bytes(view.clear) for view in views))
    foggy = as_bytes(views[0].fogged(VISIBILITY))
    Image.fromarray(foggy).save(samples / "foggy.jpg", quality=95)
    Image.fromarray(as_bytes(views[0].clear)).save(samples / "clear.jpg", quality=95)
    both = np.hstack([foggy, streamdehaze.dehaze(foggy, channel_order="rgb")])
    Image.fromarray(both).save(ROOT / "docs/before-after.jpg", quality=88)


if __name__ == "__main__":
    main()
