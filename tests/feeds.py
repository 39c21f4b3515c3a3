"""Cameras whose weather changes, and viewers that keep all that a feed gives them."""

import itertools
from contextlib import closing, contextmanager

import av
import numpy as np

from streamdehaze.live.arrivals import warm_up
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.support import wait_for
from tools.cameras import number_of, numbered
from tools.street import as_bytes, street

FPS, KEYFRAMES = 10, 5


def write_weather(path, weather, x264="bframes=0", *, size=(320, 180), noise=0, **options):
    """Write numbered frames: a second of fog for each "f", and of clear air for each "c"."""
    view, rng = street(*size), np.random.default_rng(0)
    pictures = {"c": view.clear, "f": view.fogged(90)}
    settings = f"keyint={KEYFRAMES}:scenecut=0:{x264}"
    pixels = options.pop("pix_fmt", "yuv420p")
    with av.open(str(path), "w") as container:
        track = container.add_stream("libx264", FPS, {"x264-params": settings, **options})
        (track.width, track.height), track.pix_fmt = size, pixels
        for number in range(FPS * len(weather)):
            grain = rng.normal(0, noise, (size[1], size[0], 1))
            picture = numbered(as_bytes(pictures[weather[number // FPS]] + grain), number)
            container.mux(track.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(track.encode(None))
    return path


def pictures_of(path):
    with av.open(str(path)) as file:
        return [frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)]


def story(pictures, sent):
    """Return the frames' numbers, and for each p if it is the camera's own, b if black, else e."""
    numbers, kinds = list(map(number_of, pictures)), ""
    for picture, number in zip(pictures, numbers, strict=True):
        is_own = number < len(sent) and np.array_equal(picture, sent[number])
        kinds += "p" if is_own else "e" if picture.max() > 24 else "b"
    return numbers, kinds


def runs(kinds):
    return "".join(kind for kind, _ in itertools.groupby(kinds))


class Watcher:
    """Decodes what a viewer gets, knowing nothing but the packets. Any error is raised."""

    def __init__(self, subscription):
        self.subscription, self.packets, self.pictures = subscription, [], []
        self._decoder = av.CodecContext.create("h264", "r")
        self._decoder.options, self._decoder.thread_count = {"err_detect": "explode"}, 1

    def look(self):
        for packet in self.subscription.take():
            self.packets.append(packet)
            if packet.is_video:
                frames = self._decoder.decode(av.Packet(packet.data))
                self.pictures += [frame.to_ndarray(format="rgb24") for frame in frames]
        return self.pictures

    def until(self, number):
        wait_for(lambda: any(number_of(picture) >= number for picture in self.look()[-50:]))
        return self.pictures

    def times(self, *, is_video=True):
        return np.array([packet.dts for packet in self.packets if packet.is_video == is_video])


@contextmanager
def watching(member):
    with member.feed.subscribe(lambda: None) as subscription:
        yield Watcher(subscription)


def site_of(source, base, **keys):
    """A site of one camera with `pass_clear`, yet to be started."""
    warm_up({})
    tables = {"pass_clear": True, "cameras": {"gate": {"source": source, **keys}}}
    return closing(Site(plan_site(tables, {}, base)))


@contextmanager
def watched_site(source, base, **keys):
    """The same, running, with a viewer that is there from its first frame."""
    with site_of(source, base, **keys) as site, watching(site.members[0]) as watcher:
        site.start()
        yield site.members[0], watcher
