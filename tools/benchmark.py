"""Measure speed and memory on generated footage. Let nothing else run meanwhile.

python -m tools.benchmark [--avx2] [SUITE ...]

The suites are frames, threads, stages, command, denoising, batch, methods, matting, scripts and
turns.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).parents[1])

import av
import cv2
import numpy as np
import scipy.sparse.linalg
from PIL import Image

from streamdehaze import Dehazer, stream
from streamdehaze.dehazer import dehazed_or_same
from streamdehaze.haze.estimator import Estimator
from streamdehaze.haze.methods.dark_channel import dark_channel
from streamdehaze.haze.methods.matting import LAMBDA, soft_matting
from streamdehaze.media.frames.planes import blank_like, frame_picture
from streamdehaze.picture import Array
from tools import references
from tools.cameras import write_loop
from tools.street import View, as_bytes, street
from tools.timing import COMMAND, PROCESSORS, cost, one_core, race, row

SIZES = {"360p": (640, 360), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
FRAMES = 8  # different ones, so that none is still in the processor's near caches
ROUNDS = 4  # through those frames, so that a turn includes some surveys

PLAIN_TRANSCODE = """
import av, sys
with av.open(sys.argv[1]) as source, av.open(sys.argv[2], "w") as output:
    video = source.streams.video[0]
    options = {"preset": "veryfast", "crf": "20"}
    stream = output.add_stream("libx264", 30, options, width=video.width, height=video.height)
    video.thread_type = stream.thread_type = "AUTO"
    for frame in source.decode(video):
        frame.pict_type = 0
        output.mux(stream.encode(frame))
    output.mux(stream.encode(None))
"""


WEATHERS: dict[str, Callable[[View], Array]] = {
    "fog": lambda view: view.fogged(90),
    "night fog": lambda view: view.at_night(60),
    "clear": lambda view: view.clear,
}


@cache
def footage(size: tuple[int, int], weather: str) -> tuple[list[Array], list[av.VideoFrame]]:
    """Return frames as BGR arrays and as yuv420p."""
    views = (street(*size, time=n / 25) for n in range(FRAMES))
    arrays = [as_bytes(WEATHERS[weather](view))[..., ::-1].copy() for view in views]
    return arrays, [
        av.VideoFrame.from_ndarray(a, "bgr24").reformat(format="yuv420p") for a in arrays
    ]


def feed(step: Callable, frames: list) -> Callable[[], object]:
    """Return a job that takes each frame through a step."""
    return lambda: all(step(frame) is not None for frame in frames)


def frames(_: Path) -> None:
    """Milliseconds a frame with the default settings, on one core."""
    for index, (name, size) in enumerate(SIZES.items()):
        jobs = {}
        for weather in WEATHERS:
            arrays, planar = footage(size, weather)
            for kind, clip in ("yuv420p", planar), ("BGR", arrays):
                dehazer = Dehazer()
                dehazer.process(clip[0])
                assert (dehazer.haze == 0) == (weather == "clear")
                jobs[f"{weather}, {kind}"] = feed(dehazer.process, clip * ROUNDS)
        jobs["clear, in a pipeline"] = feed(partial(dehazed_or_same, Dehazer()), planar * ROUNDS)
        jobs["copy of BGR"] = feed(np.copy, arrays * ROUNDS)
        jobs["plain OpenCV"] = feed(references.opencv_dehaze, arrays[:ROUNDS])
        with one_core():
            seconds = race(jobs, 5)
        seconds["plain OpenCV"] *= FRAMES  # it is slow, so it was given fewer
        if index == 0:
            row("size", *jobs)
        row(name, *(value / (FRAMES * ROUNDS) * 1e3 for value in seconds.values()))


def threads(_: Path) -> None:
    """How many times one thread's rate several reach: on one 4K stream, and on eight at 360p."""
    row("job", "yuv420p", "BGR")
    gains = []
    for clip in footage(SIZES["4K"], "fog")[::-1]:
        seconds = race({n: feed(Dehazer(threads=n).process, clip * ROUNDS) for n in (1, 2)}, 9)
        gains.append(seconds[1] / seconds[2])
    row("4K on two threads", *gains)
    gains = []
    for clip in footage(SIZES["360p"], "fog")[::-1]:
        streams = [feed(Dehazer().process, clip * 30) for _ in range(8)]
        seconds = race({n: partial(side_by_side, streams, n) for n in (1, 8)}, 9)
        gains.append(seconds[1] / seconds[8])
    row("eight 360p streams on eight threads", *gains)


def turns(_: Path) -> None:
    """Microseconds of CPU and of wall time for a frame, with streams that each have a thread."""
    row("streams", "CPU", "wall")
    for name, count, repeats in ("360p", 1, 30), ("360p", 8, 30), ("360p", 32, 8), ("1080p", 8, 4):
        clip = footage(SIZES[name], "fog")[1] * repeats
        job = partial(side_by_side, [feed(Dehazer().process, clip) for _ in range(count)], count)
        costs = [
            race({name: job}, 5, clock)[name] for clock in (time.process_time, time.perf_counter)
        ]
        row(f"{count} at {name}", *(seconds / (count * len(clip)) * 1e6 for seconds in costs))


def scripts(folder: Path) -> None:
    """Milliseconds of CPU for a BGR frame of a 1080p file, from OpenCV and from `stream`."""
    fps, seconds = 30, 4
    clip = write_loop(folder / "clip.mp4", SIZES["1080p"], fps, seconds)

    def captured() -> None:
        capture = cv2.VideoCapture(str(clip))
        while capture.read()[0]:
            pass

    def streamed() -> None:
        with stream(clip) as dehazed:
            assert all(frame.image.size and frame.haze for frame in dehazed)

    costs = race({"cv2.VideoCapture": captured, "stream": streamed}, 9, time.process_time)
    row(*costs)
    row(*(spent / (fps * seconds) * 1e3 for spent in costs.values()))


def side_by_side(jobs: list[Callable[[], object]], thread_count: int) -> None:
    """Run jobs on some threads."""
    with ThreadPoolExecutor(thread_count) as pool:
        list(pool.map(lambda job: job(), jobs))


def stages(_: Path) -> None:
    """Milliseconds for each stage of a yuv420p frame, on one core."""
    for index, (name, size) in enumerate(SIZES.items()):
        spent: Counter[str] = Counter()
        last = [0.0]

        def lap(stage: str, spent: Counter[str] = spent, last: list[float] = last) -> None:
            spent[stage] += time.perf_counter() - last[0]
            last[0] = time.perf_counter()

        estimator, planar = Estimator(None, lap=lap), footage(size, "fog")[1]
        with one_core():
            for count, frame in enumerate(planar * 21):
                if count == FRAMES:
                    spent.clear()
                last[0], source = time.perf_counter(), frame_picture(frame)
                estimate = estimator.estimate(source, (), 0.04, "auto", 1)
                estimate.apply(source, frame_picture(blank_like(frame)), 1)
                lap("recovery")
        if index == 0:
            row("size", *spent)
        row(name, *(seconds / (20 * FRAMES) * 1e3 for seconds in spent.values()))


def denoising(_: Path) -> None:
    """Microseconds for the pass and for the whole frame, in a street with 3 levels of noise."""
    rng = np.random.default_rng(0)
    row("frames", "pass, denoise=0", "pass", "frame, denoise=0", "frame")
    for name, layout in ("1080p", "yuv420p"), ("1080p", "bgr24"), ("360p", "yuv420p"):
        clip = []
        for image in footage(SIZES[name], "fog")[0]:
            noisy = (image + rng.normal(0.5, 3, (*image.shape[:2], 1))).clip(0, 255)
            frame = av.VideoFrame.from_ndarray(noisy.astype(np.uint8), "bgr24")
            clip.append(frame.reformat(format=layout))
        clip += clip[-2:0:-1]  # there and back, so that nothing jumps
        estimators = [Estimator(None, denoise=amount) for amount in (0, "auto")]
        with one_core():
            turns = [[_timed_frames(one, clip) for one in estimators] for _ in range(15)]
        row(f"{name} {layout}", *(np.median(turns[3:], axis=0).T.ravel() * 1e6).round())


def _timed_frames(estimator: Estimator, clip: list[av.VideoFrame]) -> Array:
    """Return the median seconds of the pass, and of the whole frame."""
    spent = []
    for frame in clip:
        source, target = frame_picture(frame), frame_picture(blank_like(frame))
        start = time.perf_counter()
        estimate = estimator.estimate(source, (), 0.04, "auto", 1)
        middle = time.perf_counter()
        estimate.apply(source, target, 1)
        spent.append(time.perf_counter() - np.array([middle, start]))
    return np.median(spent, axis=0)


def command(folder: Path) -> None:
    """The whole command at 1080p: its first run, and its time and memory beside plain PyAV."""
    short, long = (write_loop(folder / f"{s}.mp4", SIZES["1080p"], 30, s) for s in (6, 60))
    output = folder / "out.mp4"
    run = [*COMMAND, "run", "-o", output, "--overwrite", "--quiet"]
    cold, warm = (
        cost([*run, short, "--duration", 0.1], NUMBA_CACHE_DIR=str(folder))[0] for _ in range(2)
    )
    row("seconds compiling on the first run", cold - warm)
    row("seconds for three frames, warm", warm)
    row("run", "seconds", "peak MB")
    for name, clip in ("6 s", short), ("60 s", long):
        row(f"streamdehaze, {name}", *cost([*run, clip]))
        row(
            f"plain PyAV, {name}",
            *cost([sys.executable, "-c", PLAIN_TRANSCODE, output, folder / "plain.mp4"]),
        )


def batch(folder: Path) -> None:
    """Many two-second clips beside one long clip with the same frames, and memory for many more."""
    row("run", "seconds", "peak MB")
    long = write_loop(folder / "long.mp4", SIZES["720p"], 15, 400)
    row("one 720p clip of 400 s", *cost([*COMMAND, "run", long, "-q"]))
    for size, count in (SIZES["720p"], 200), ((160, 90), 200), ((160, 90), 2000):
        row(f"{count} clips of 2 s at {size[1]}p", *many_clips(folder, size, count))


def many_clips(folder: Path, size: tuple[int, int], count: int) -> tuple[float, float]:
    """Return the cost of a folder of two-second clips."""
    clips, clip = Path(tempfile.mkdtemp(dir=folder)), write_loop(folder / "clip.mp4", size, 15, 2)
    for number in range(count):
        shutil.copy(clip, clips / f"{number}.mp4")
    return cost([*COMMAND, "run", clips, "-o", f"{clips}.out", "-q"])


def methods(_: Path) -> None:
    """Milliseconds a BGR frame for each method, on one core."""
    choices = {
        "auto": {},
        "classic": {"method": "classic"},
        "classic, scale 4": {"method": "classic", "scale": 4},
        "matting": {"method": "matting"},
        "wavelet": {"method": "wavelet"},
        "lowlight": {"method": "lowlight"},
        "lowlight, fusion": {"method": "lowlight", "illumination": "fusion"},
    }
    results = []
    for size in (600, 400), SIZES["1080p"]:
        arrays = footage(size, "fog")[0]
        counts = {name: 1 if name in ("matting", "wavelet") else FRAMES for name in choices}
        jobs = {
            name: feed(Dehazer(**options).process, arrays[: counts[name]])
            for name, options in choices.items()
        }
        with one_core():
            results.append(
                [seconds / counts[name] * 1e3 for name, seconds in race(jobs, 3).items()]
            )
    row("method", "600×400", "1080p")
    for name, *times in zip(choices, *results, strict=True):
        row(name, *times)


def matting(folder: Path) -> None:
    """The matting solver beside SciPy's at 600×400, and the whole command on 12 megapixels."""
    noise = np.random.default_rng(0).normal(0, 0.004, (400, 600, 3))
    image = (street(600, 400).fogged(90) + noise).astype(np.float32)
    planes = np.ascontiguousarray(np.moveaxis(image, 2, 0))
    coarse = 1 - 0.95 * dark_channel(planes / 0.83, 15)

    def scipy_iterative() -> Array:
        system = references.matting_system(image, 1e-4).tocsr()
        jacobi, start = (
            scipy.sparse.diags_array(1 / system.diagonal()),
            coarse.ravel().astype(float),
        )
        return scipy.sparse.linalg.cg(system, LAMBDA * start, start, rtol=1e-3, M=jacobi)[
            0
        ].reshape(400, 600)

    solvers = {
        "SciPy, direct": partial(references.direct_matting, image, coarse, 1e-4),
        "SciPy, conjugate gradients": scipy_iterative,
        "streamdehaze": partial(soft_matting, planes, coarse, 1e-4),
    }
    exact = solvers["SciPy, direct"]()
    row("solver", "seconds", "largest error in t")
    with one_core():
        for name, seconds in race(solvers, 1).items():
            row(name, seconds, f"{np.abs(solvers[name]() - exact).max():.4f}")
    Image.fromarray(as_bytes(street(4000, 3000).fogged(90))).save(photo := folder / "photo.jpg")
    row(
        "12 megapixels: seconds, peak MB",
        *cost([*COMMAND, "run", photo, "--method", "matting", "-q"]),
    )


def main() -> None:
    """Run the suites that are named; by default the first four."""
    every = frames, threads, stages, command, denoising, batch, methods, matting, scripts, turns
    suites = {suite.__name__: suite for suite in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(suites))
    parser.add_argument("--avx2", action="store_true", help="compile as if there were no AVX-512")
    arguments = parser.parse_args()
    names = arguments.suites or list(suites)[:4]
    if unknown := set(names) - set(suites):
        parser.error(f"no suite is called {unknown.pop()}")
    if arguments.avx2:  # numba has read the environment already
        again = [sys.executable, __file__, *names]
        sys.exit(subprocess.call(again, env=os.environ | PROCESSORS["avx2"]))
    cv2.setNumThreads(1)
    for name in names:
        print(f"\n{suites[name].__doc__}\n")
        with tempfile.TemporaryDirectory() as folder:
            suites[name](Path(folder))


if __name__ == "__main__":
    main()
