"""Counting cores under a container's quota."""

import pytest

from streamdehaze.kernels import bands, cores


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/", {"cpu.max": "nonsense"}, 64),
        ("0::/pod/app", {"pod/cpu.max": "300000 100000", "pod/app/cpu.max": "max 100000"}, 3),
        ("0::/pod/app", {"pod/cpu.max": "300000 100000", "pod/app/cpu.max": "50000 50000"}, 1),
        ("0::/mine", {"mine/cpu.max": "max 100000", "other/cpu.max": "100000 100000"}, 64),
        ("3:cpuset:/\n1:cpu:/\n0::/", version_1("cpu", -1), 64),
        ("4:cpu,cpuacct:/docker/1f", version_1("cpu,cpuacct", 400000), 4),
        ("4:cpuacct,cpu:/docker/1f/job", version_1("cpu", -1) | version_1("cpu/job", 200000), 2),
        ("1:cpu:/a/b", version_1("cpu/a", 500000) | version_1("cpu/a/b", -1), 5),
        (None, {}, 64),
        ("1:cpu:/", version_1("cpu", 4000000), 40),
    ],
)
def test_the_tightest_quota_counts(tmp_path, monkeypatch, groups, files, expected):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    if groups:
        (tmp_path / "own").write_text(f"{groups}\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.usable_cores() == expected
    assert cores.codec_threads() == (0 if expected == 64 else min(expected, 16))


def test_beside_codecs_only_very_large_frames_are_split_unasked(monkeypatch):
    monkeypatch.setattr(bands, "usable_cores", lambda: 8)
    assert bands.band_count(1920 * 1080, None) == 2
    assert bands.band_count(1920 * 1080, None, beside_codecs=True) == 1
    assert bands.band_count(1920 * 1080, 2, beside_codecs=True) == 2
    assert bands.band_count(3840 * 2160, None, beside_codecs=True) == 2
