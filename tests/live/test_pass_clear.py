"""`pass_clear`: a feed that is the camera's own in clear air, and dehazed in fog."""

import gc
import signal
import threading
from contextlib import closing
from itertools import islice
from operator import attrgetter, le

import av
import numpy as np
import psutil
import pytest

from streamdehaze import OptionError
from streamdehaze.live import backlog, cadence, item_queue
from streamdehaze.live.arrivals import warm_up
from streamdehaze.live.outputs import switch, viewers
from streamdehaze.live.outputs.output import Output
from streamdehaze.live.outputs.segments import Segments
from streamdehaze.media.nal_units import between_start_codes, with_start_codes
from streamdehaze.media.packets import last_picture
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.live_encoder import LiveEncoder
from streamdehaze.site.site import check_site
from streamdehaze.site.site_file import plan_site
from tests.cameras import connected, files, receiver, served
from tests.feeds import (
    FPS,
    pictures_of,
    runs,
    site_of,
    story,
    watched_site,
    watching,
    write_weather,
)
from tests.footage import FOGGY, ffmpeg, plays, streams
from tests.support import wait_for
from tools.cameras import RtspCamera, free_port

pytestmark = pytest.mark.usefixtures("unhurried")

TS = "-c:v", "copy", "-c:a", "aac", "-f", "mpegts"
LENGTHS = "-c:v", "copy", "-c:a", "aac", "-f", "matroska", "-live", 1, "-cluster_time_limit", 50
SWITCHED = "p" * 10 + "e" * 15  # fog comes after a second, and lasts for one and a half at least


@pytest.fixture(autouse=True)
def quick_to_settle(monkeypatch):
    monkeypatch.setattr(switch, "_SETTLED", 0.5)


@pytest.fixture
def encoded(monkeypatch):
    """The time of every frame that any live encoder is given."""
    moments, encode = [], LiveEncoder.encode

    def noting(encoder, frame, **how):
        moments.extend([frame.time] if frame else [])
        return encode(encoder, frame, **how)

    monkeypatch.setattr(LiveEncoder, "encode", noting)
    return moments


def assert_is_whole(pictures, clip):
    """The clip's weather is "cffcc…". Every frame is there once, and the first hazy one dehazed."""
    numbers, kinds = story(pictures, pictures_of(clip))
    assert numbers == list(range(len(numbers)))
    assert kinds.startswith(SWITCHED) and runs(kinds) == "pep"


@pytest.mark.parametrize(
    ("profile", "sending"), [("baseline", TS), ("main", LENGTHS), ("high", TS), ("high10", TS)]
)
def test_each_profile_is_switched_at_the_keyframe_that_shows_haze(tmp_path, profile, sending):
    pixels = "yuv420p10le" if profile == "high10" else "yuv420p"
    warm_up({}, pixels)
    clip = write_weather(tmp_path / "a.mp4", "cffcccccc", profile=profile, pix_fmt=pixels)
    with served(clip, *sending) as url, watched_site(url, tmp_path) as (member, watcher):
        assert_is_whole(watcher.until(50), clip)
        assert member.state().fields()["stream"] == "passed"
        member.camera.close()
        assert watcher.subscription.has_ended
    # Either encoder's pictures can be decoded once the other's parameter sets have come.
    before, keyframe = [packet.data for packet in watcher.packets if packet.is_video][9:11]
    sets = with_start_codes(between_start_codes(keyframe)[:2])
    pictures = [packet.data for packet in watcher.packets if packet.is_video][:9]
    last = last_picture([*pictures, sets + before]).to_ndarray(format="rgb24")
    assert np.array_equal(last, watcher.pictures[9])
    assert np.diff(watcher.times()) == pytest.approx(90_000 / FPS, abs=100)
    assert set(np.diff(watcher.times(is_video=False))) == {1024}


@pytest.mark.oldest
def test_parameter_sets_that_only_the_sdp_has_and_g711_sound(tmp_path):
    with closing(RtspCamera(clip := write_weather(tmp_path / "a.mp4", "cffcccccc"))) as camera:
        camera.start()
        with watched_site(camera.url("sound"), tmp_path) as (_, watcher):
            assert_is_whole(watcher.until(50), clip)
    decoder = av.CodecContext.create("aac", "r")
    decoder.extradata = watcher.subscription.description.sound.config
    frames = (decoder.decode(av.Packet(p.data))[0] for p in watcher.packets if not p.is_video)
    loudness = [frame.to_ndarray().std() for frame in frames][10:]
    assert len(loudness) > 150 and min(loudness) > 0.9 * np.median(loudness) > 0.3


def test_no_picture_is_shown_before_it_is_decoded(rtsp):
    """FFmpeg's guesses at the start of this camera's stream would have it so."""
    output = Output(60, Demand(packets=True), wants_pictures=False)
    with connected(rtsp.url("sound"), output):
        items = iter(lambda: output.queue.get(30), None)
        packets = [item.packet for item in islice(filter(attrgetter("is_video"), items), 20)]
    assert len(packets) == 20 and all(packet.pts >= packet.dts for packet in packets)


@pytest.mark.parametrize("is_clear", [False, True])
@pytest.mark.parametrize(
    "bound", [(backlog, "_MOST_BYTES", 320 * 180 * 3 // 2 * 4), (item_queue, "_MOST_FRAMES", 4)]
)
def test_frames_that_wait_for_the_kernels_are_bounded(tmp_path, monkeypatch, is_clear, bound):
    compiled = threading.Event()
    monkeypatch.setattr(switch, "warm_up", lambda _options: compiled.wait())
    monkeypatch.setattr(*bound)
    clip = write_weather(tmp_path / "a.mp4", "fc"[is_clear] * 9)
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        try:
            wait_for(lambda: member.camera.received.count > 20)
        finally:
            compiled.set()
        numbers, _ = story(watcher.until(40), [])
        if is_clear:  # the camera's packets are small, and have all waited
            assert numbers == list(range(len(numbers))) and member.feed.dropped == 0
        else:
            assert numbers[0] == 0 and sum(number < 15 for number in numbers) <= 5
            assert member.feed.dropped == numbers[-1] + 1 - len(numbers)
    wait_for(lambda: not backlog.BACKLOG.is_full)


@pytest.mark.parametrize("copy_clear", [False, True])
def test_the_recording_and_the_streams_share_one_encoder(tmp_path, encoded, copy_clear):
    clip = write_weather(tmp_path / "a.mp4", "cffcccccc")
    keys = {"folder": "out", "copy_clear": copy_clear, "segment": 1.3}
    with served(clip, *TS) as url, watched_site(url, tmp_path, **keys) as (member, watcher):
        watcher.until(15)
        with watching(member) as latecomer:
            numbers, _ = story(latecomer.until(50), [])
        assert_is_whole(watcher.until(50), clip)
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert len(encoded) == len(set(encoded))
    sent = pictures_of(clip)
    segments = sorted(story(pictures_of(path), sent) for path in files(tmp_path / "out"))
    recorded = [number for numbers, _ in segments for number in numbers]
    assert recorded == list(range(len(recorded)))
    assert runs("".join(kinds for _, kinds in segments)) == ("pep" if copy_clear else "e")
    assert all(map(plays, files(tmp_path / "out")))


def test_in_clear_air_only_keyframes_are_decoded_and_a_new_viewer_starts_at_the_last(tmp_path):
    clip = write_weather(tmp_path / "a.mp4", "c" * 8, "bframes=0:keyint=30")
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        watcher.until(45)
        assert not any(output.demand.every_frame for output in member.camera.outputs)
        with watching(member) as latecomer:
            numbers, kinds = story(latecomer.look(), pictures_of(clip))  # without any wait
    assert numbers[0] in (30, 60) and runs(kinds) == "p"
    assert member.feed.frames == 0


def test_the_past_that_a_first_viewer_gets_has_a_sound_track(tmp_path):
    clip = write_weather(tmp_path / "a.mp4", "c" * 12, "bframes=0:keyint=100")
    with served(clip, *TS) as url, site_of(url, tmp_path) as site:
        site.start()
        [member] = site.members
        wait_for(lambda: member.camera.received.count > 30 and member.feed.is_passed)
        with watching(member) as watcher:
            watcher.until(45)
    sound = watcher.times(is_video=False)
    assert sound[0] / 48_000 == pytest.approx(watcher.times()[0] / 90_000, abs=0.1)
    assert set(np.diff(sound)) == {1024} and sound[-1] > 4 * 48_000


@pytest.mark.parametrize(("bound", "value"), [("_MOST_KEPT_SECONDS", 1), ("_MOST_KEPT_BYTES", 100)])
def test_past_the_bound_a_new_viewer_has_a_keyframe_made(tmp_path, monkeypatch, bound, value):
    monkeypatch.setattr(viewers, bound, value)
    clip = write_weather(tmp_path / "a.mp4", "c" * 17, "bframes=0:keyint=60")
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        watcher.until(72)
        with watching(member) as latecomer:
            late_numbers, late_kinds = story(latecomer.until(122), pictures_of(clip))
        numbers, kinds = story(watcher.until(122), pictures_of(clip))
    assert 72 < late_numbers[0] < 120 and runs(late_kinds) == "ep"
    assert numbers == list(range(len(numbers))) and runs(kinds) == "pep"


def test_a_page_that_opens_and_closes_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("streamdehaze.live.outputs.player._WATCHED_FOR", 0.25)
    clip = write_weather(tmp_path / "a.mp4", "cffcccccc")
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        for number in range(2, 50, 7):
            watcher.until(number)
            member.player.note_viewer()
        assert_is_whole(watcher.until(50), clip)
        assert member.player.shown.number > 15


def test_a_strength_that_is_set_meanwhile_ends_passing(tmp_path):
    clip = write_weather(tmp_path / "a.mp4", "c" * 9)
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        watcher.until(3)
        member.player.strength = 0.5
        wait_for(lambda: member.state().stream == "dehazed")
        numbers, kinds = story(watcher.until(len(watcher.look()) + 5), pictures_of(clip))
    assert numbers == list(range(len(numbers))) and runs(kinds) == "pe"


@pytest.mark.parametrize(
    ("encoding", "reason"),
    [
        (("-c:v", "libx264", "-bf", 2), "it sends B-frames"),
        (("-c:v", "libx264", "-bf", 0, "-pix_fmt", "yuv422p"), "its pixels are yuv422p"),
        (("-c:v", "libx264", "-bf", 0, "-pix_fmt", "yuv444p"), "its pixels are yuv444p"),
        (("-c:v", "libx264", "-bf", 0, "-flags", "+ildct"), "its picture is interlaced"),
        (("-c:v", "libx265", "-x265-params", "log-level=0"), "it sends H.265"),
        (("-c:v", "mjpeg"), "it sends MJPEG"),
    ],
)
def test_what_cannot_be_switched_is_encoded_and_logged_once(tmp_path, caplog, encoding, reason):
    source, clip = write_weather(tmp_path / "a.mp4", "ccccc"), tmp_path / "b.mkv"
    ffmpeg("-i", source, "-g", 5, *encoding, clip)
    warm_up({}, streams(clip, "video")[0]["pix_fmt"])
    with served(clip, *LENGTHS) as url, watched_site(url, tmp_path) as (member, watcher):
        numbers, kinds = story(watcher.until(15), pictures_of(clip))
        assert member.state().stream == "dehazed"
    assert numbers == list(range(len(numbers))) and runs(kinds) == "e"
    assert caplog.text.count("in spite of") == caplog.text.count(reason) == 1


def test_with_intra_refresh_haze_is_seen_and_passing_does_not_begin_again(tmp_path, caplog):
    clip = write_weather(tmp_path / "a.mp4", "cfffffcccccc", "bframes=0:intra-refresh=1")
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (_, watcher):
        numbers, kinds = story(watcher.until(80), pictures_of(clip))
    assert numbers == list(range(len(numbers))) and runs(kinds) == "pe"
    assert caplog.text.count("IDR") == 1


def test_a_lost_camera_goes_black_and_comes_back_in_the_old_size(tmp_path, caplog, unhurried):
    unhurried("PAUSE", "_SOUND_PAUSE")
    clip = write_weather(tmp_path / "a.mp4", "c" * 20)
    larger = write_weather(tmp_path / "b.mp4", "c" * 20, size=(480, 270))
    sent = pictures_of(clip)

    def ends_with(kinds):
        return story(watcher.look()[-len(kinds) :], sent)[1] == kinds

    def sound_is_in_step():
        watcher.look()
        return abs(watcher.times(is_video=False)[-1] / 48_000 - watcher.times()[-1] / 90_000) <= 0.5

    with closing(RtspCamera(clip)) as camera:
        camera.start()
        # A quality lifts the bit rate's limit, whose first revisions would each begin a segment.
        with watched_site(camera.url("sound"), tmp_path, folder="out", crf=23) as (member, watcher):
            for camera.clip, ending in (clip, "p"), (larger, "e"):
                wait_for(lambda: ends_with("p" * 8))
                camera.close()
                wait_for(lambda: ends_with("bb"))
                assert member.state().stream is None
                camera.start()
                wait_for(lambda end=ending * 8: ends_with(end))
            wait_for(sound_is_in_step)  # after a stall, either track's backlog may come first
    assert runs(story(watcher.pictures, sent)[1]) == "pbpbe"
    assert {picture.shape for picture in watcher.pictures} == {(180, 320, 3)}
    assert np.diff(watcher.times()).min() > 0
    assert set(np.diff(watcher.times(is_video=False))) == {1024}
    assert caplog.text.count("it has changed its size") == 1
    recorded = [pictures_of(path) for path in files(tmp_path / "out")]
    assert [part[0].shape[1] for part in recorded] == [320, 320, 480]
    assert all("b" not in story(part, [])[1] for part in recorded)


def test_a_camera_that_stalls_while_passed_loses_no_frame(tmp_path, monkeypatch, unhurried):
    monkeypatch.setattr(cadence, "_LEAST_ALARM", 60)
    clip = write_weather(tmp_path / "a.mp4", "c" * 20, "bframes=0:keyint=20")
    with closing(RtspCamera(clip)) as camera:
        camera.start()
        with watched_site(camera.url(), tmp_path, timeout=60) as (member, watcher):
            watcher.until(26)
            unhurried("PAUSE", "_PASSED_PAUSE", "_BUSY", "_DRIFT")
            camera.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: member.feed.frames > 1)
            camera.process.send_signal(signal.SIGCONT)
            numbers, kinds = story(watcher.until(65), pictures_of(clip))
    assert set(numbers) == set(range(max(numbers) + 1)) and runs(kinds) == "pep"
    assert numbers == sorted(numbers)  # what is repeated is the very last picture
    assert np.diff(watcher.times()).min() > 0


def test_the_bit_rate_follows_the_cameras_unless_a_quality_is_set(tmp_path):
    clip = write_weather(tmp_path / "a.mp4", "f" * 9, "bframes=0:keyint=20", noise=0.03, crf="28")

    def growth(**keys):
        with served(clip, *TS) as url, watched_site(url, tmp_path, **keys) as (_, watcher):
            watcher.until(60)
        ours = [len(packet.data) for packet in watcher.packets if packet.is_video][:60]
        with av.open(str(clip)) as file:
            return sum(ours) / sum([packet.size for packet in file.demux()][:60])

    assert 0.7 < growth() <= 1.5 < growth(crf=20)


@pytest.mark.parametrize("is_slow", [False, True])
def test_a_recording_that_hangs_or_fails_harms_no_viewer(tmp_path, monkeypatch, is_slow):
    released = threading.Event()
    monkeypatch.setattr(Segments, "take", lambda *_: released.wait() if is_slow else 1 / 0)
    clip = write_weather(tmp_path / "a.mp4", "cffcccccc")
    with served(clip, *TS) as url, watched_site(url, tmp_path, folder="out") as (member, watcher):
        try:
            assert_is_whole(watcher.until(50), clip)
        finally:
            released.set()
        assert (member.state().recording == "failing") != is_slow


@pytest.mark.oldest
@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_what_is_published_plays_across_the_switches(tmp_path, scheme):
    clip, copy = write_weather(tmp_path / "a.mp4", "cccffccccccc"), tmp_path / "copy.mp4"
    server = f"{scheme}://127.0.0.1:{free_port()}/live/gate"
    with (
        receiver(server, copy, "-t", 7.5) as listener,
        served(clip, *LENGTHS) as url,
        watched_site(url, tmp_path, publish=server),
    ):
        assert listener.wait(60) == 0
    numbers, kinds = story(pictures_of(copy), pictures_of(clip))
    assert numbers == list(range(numbers[0], numbers[-1] + 1)) and runs(kinds) == "pep"
    assert plays(copy)


def test_another_codec_is_published_by_an_encoder_of_its_own(tmp_path, caplog):
    clip, copy = write_weather(tmp_path / "a.mp4", "c" * 9), tmp_path / "copy.mkv"
    server = f"rtsp://127.0.0.1:{free_port()}/gate"
    with (
        receiver(server, copy, "-t", 1) as listener,
        served(clip, *TS) as url,
        watched_site(url, tmp_path, publish=server, codec="hevc") as (_, watcher),
    ):
        assert listener.wait(60) == 0
        assert runs(story(watcher.look(), pictures_of(clip))[1]) == "p"
    with av.open(str(copy)) as file:
        assert file.streams.video[0].codec_context.name == "hevc"
    assert plays(copy) and caplog.text.count("they are H.265") == 1


@pytest.mark.parametrize(
    "keys", [{"strength": 0.5}, {"size": "640x"}, {"method": "classic"}, {"source": str(FOGGY)}]
)
def test_options_that_rule_it_out(tmp_path, keys):
    def check(**more):
        camera = {"source": "rtsp://127.0.0.1/a", **keys, **more}
        check_site(plan_site({"pass_clear": True, "cameras": {"gate": camera}}, {}, tmp_path))

    with pytest.raises(OptionError, match=r"camera gate: .*pass_clear"):
        check()
    check(pass_clear=False)


def test_switches_and_viewers_leave_no_encoder_or_descriptor_behind(tmp_path):
    def in_use():
        return psutil.Process().num_threads(), psutil.Process().num_fds()

    clip = write_weather(tmp_path / "a.mp4", "ccfccccfccccccc")
    with served(clip, *TS) as url, watched_site(url, tmp_path) as (member, watcher):
        watcher.until(12)
        gc.collect()
        gc.disable()  # which a long run cannot count on
        try:
            before = in_use()
            for number in range(14, 100, 3):
                with watching(member) as latecomer:
                    latecomer.until(number)
            wait_for(lambda: all(map(le, in_use(), before)), 10)
        finally:
            gc.enable()
        assert runs(story(watcher.look(), pictures_of(clip))[1]).startswith("pepe")
