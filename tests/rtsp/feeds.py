"""A feed of really encoded packets, whose pictures show their own numbers."""

import functools
import itertools
import threading
import time
from contextlib import contextmanager
from fractions import Fraction

import av
import numpy as np

from streamdehaze.live.feed import VIDEO_CLOCK, Description, FeedPacket, SoundDescription

SIZE, FPS, FRAMES = (320, 180), 15, 60  # the clip is played in a loop, with a keyframe each second
SOUND_RATE, SOUND_FRAME = 16_000, 1024
_TICKS = VIDEO_CLOCK // FPS
_BITS = 8  # bars across the top of a picture


def number_in(grey):
    """Read a picture's place in the clip."""
    bars = grey[20, SIZE[0] // _BITS // 2 :: SIZE[0] // _BITS]
    return sum(1 << bit for bit, level in enumerate(bars) if level > 128)


def is_unbroken(numbers):
    return all((b - a) % FRAMES == 1 for a, b in itertools.pairwise(numbers))


@functools.cache
def encoded_pictures(x264="bframes=0", grain=24):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height = SIZE
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, FPS)
    encoder.options = {"preset": "veryfast", "x264-params": f"keyint={FPS}:scenecut=0:{x264}"}
    random, packets = np.random.default_rng(0), []
    for number in range(FRAMES):
        grey = random.integers(0, grain, SIZE[::-1], np.uint8)
        grey[:48] = np.repeat([255 * (number >> bit & 1) for bit in range(_BITS)], SIZE[0] // _BITS)
        frame = av.VideoFrame.from_ndarray(grey, "gray").reformat(format="yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    return [
        FeedPacket(True, bytes(p), p.pts * _TICKS, p.dts * _TICKS, _TICKS, p.is_keyframe)
        for p in packets + encoder.encode(None)
    ]


@functools.cache
def encoded_sounds():
    """A description, a frame of silence and a frame of a tone."""
    encoder = av.CodecContext.create("aac", "w")
    encoder.sample_rate, encoder.layout, encoder.format = SOUND_RATE, "mono", "fltp"
    samples = np.sin(np.arange(16 * SOUND_FRAME, dtype=np.float32) * (np.pi / 8)) / 2
    samples[: 8 * SOUND_FRAME] = 0
    frame = av.AudioFrame.from_ndarray(samples[None], "fltp", "mono")
    frame.sample_rate = SOUND_RATE
    packets = encoder.encode(frame)
    return SoundDescription(SOUND_RATE, 1, encoder.extradata), bytes(packets[3]), bytes(packets[12])


class Subscription:
    def __init__(self, notify):
        self.description, self.has_ended = None, False
        self.notify, self.waiting = notify, []

    def take(self):
        count = len(self.waiting)
        taken, self.waiting[:count] = self.waiting[:count], []
        return taken


class LoopedFeed:
    """Plays clips in turn, a second of each. A new viewer gets all since the last keyframe.

    The tone sounds with every picture whose number is 5 to 9 past a keyframe's.
    """

    def __init__(self, *clips, sound=True, speed=1, sound_lag=0.0, start=1000):
        self._clips, self._speed = clips or [encoded_pictures()], speed
        self._sound_lag, self._start = sound_lag, start
        keyframe = self._clips[0][0].data
        sets = keyframe[: keyframe.index(b"\0\0\1\x06")]  # up to x264's note of its settings
        self.description = Description(SIZE, sets, encoded_sounds()[0] if sound else None)
        self.is_available, self.is_silent = True, False
        self.subscriptions, self.pictures_sent = [], 0
        self._recent, self._lock, self._closing = [], threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    @contextmanager
    def subscribe(self, notify):
        subscription = Subscription(notify)
        with self._lock:
            subscription.waiting += self._recent
            self.subscriptions.append(subscription)
        try:
            yield subscription
        finally:
            with self._lock:
                self.subscriptions.remove(subscription)

    def end_subscriptions(self):
        with self._lock:
            for subscription in self.subscriptions:
                subscription.has_ended = True
                subscription.notify()

    def close(self):
        self._closing.set()
        self._thread.join()

    def _run(self):
        began, sample = time.monotonic(), self._start * SOUND_RATE
        _, silence, tone = encoded_sounds()
        for count in itertools.count():
            if self._closing.wait(max(0, began + count / FPS / self._speed - time.monotonic())):
                return
            picture = self._clips[count // FPS % len(self._clips)][count % FRAMES]
            shift = self._start * VIDEO_CLOCK + count // FRAMES * FRAMES * _TICKS
            packets = [picture._replace(pts=picture.pts + shift, dts=picture.dts + shift)]
            due = self._start + count / FPS - self._sound_lag
            while self.description.sound and sample / SOUND_RATE <= due:
                data = tone if 5 <= sample / SOUND_RATE % 1 * FPS < 10 else silence
                packets.append(FeedPacket(False, data, sample, sample, SOUND_FRAME, True))
                sample += SOUND_FRAME
            if not self.is_silent:
                self._hand_out(packets)

    def _hand_out(self, packets):
        with self._lock:
            self._recent = packets if packets[0].is_keyframe else self._recent + packets
            self.pictures_sent += 1
            for subscription in self.subscriptions:
                subscription.description = subscription.description or self.description
                subscription.waiting += packets
                subscription.notify()
