"""`inspect` and `score`."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.measure import shannon_entropy
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from streamdehaze import dehaze, dehaze_video
from streamdehaze.study import measures
from tests.footage import FOGGY, SAMPLES
from tests.scenes import clear, foggy, levels_apart
from tests.support import cli


@given(st.integers(11, 80), st.integers(11, 80), st.sampled_from([2, 20, 200]), st.integers(0, 99))
def test_measures_match_scikit_image(height, width, noise, seed):
    truth = clear()[150 : 150 + height, 100 : 100 + width]
    other = (
        (truth + np.random.default_rng(seed).normal(0, noise, truth.shape))
        .clip(0, 255)
        .astype(np.uint8)
    )
    pair = measures.planar(other), measures.planar(truth)
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    assert measures.psnr(*pair) == pytest.approx(peak_signal_noise_ratio(truth, other), abs=1e-3)
    assert measures.ssim(*pair) == pytest.approx(
        structural_similarity(truth, other, **wang), abs=1e-4
    )
    assert measures.entropy(pair[0][1]) == pytest.approx(shannon_entropy(other[..., 1]))
    assert measures.rms_contrast(pair[0][1]) == pytest.approx(other[..., 1].std() / 255, abs=1e-6)


def test_flicker_ignores_a_fade():
    assert measures.flicker([0.1, 0.2, 0.3, 0.4]) == pytest.approx(0, abs=1e-9)
    assert measures.flicker([0.5, 0.5 + 1 / 255] * 5) == pytest.approx(2)


def test_scoring_folders(tmp_path):
    results = {"better": dehaze(foggy()), "same": foggy(), "worse": foggy() // 4 + 190}
    for name, result in results.items():
        for path, image in {
            f"out/{name}.dehazed.png": result,
            f"true/{name}.bmp": clear(),
            f"in/{name}.png": foggy(),
        }.items():
            (tmp_path / path).parent.mkdir(exist_ok=True)
            Image.fromarray(image).save(tmp_path / path)
    arguments = "score", "out", "--truth", "true", "--input", "in"
    scores = json.loads(cli(*arguments, "--json", cwd=tmp_path).stdout)
    expected = [peak_signal_noise_ratio(clear(), result) for result in results.values()]
    assert [item["result"]["psnr"] for item in scores["items"]] == pytest.approx(expected, abs=1e-3)
    assert scores["result"]["psnr"] == pytest.approx(np.mean(expected), abs=1e-3)
    table = cli(*arguments, cwd=tmp_path).stdout
    assert "most improved in PSNR dB: better.dehazed.png (+" in table
    assert "most degraded in PSNR dB: worse.dehazed.png (-" in table
    (tmp_path / "true/same.bmp").unlink()
    assert "true: has nothing named like same.dehazed.png" in cli(*arguments, cwd=tmp_path).stderr


def test_scoring_a_video(tmp_path):
    dehaze_video(FOGGY, output := tmp_path / "a.mp4", duration=0.2, relight=0)
    result = cli("score", output, "--truth", SAMPLES / "clear.mp4", "--input", FOGGY, "--json")
    scores = json.loads(result.stdout)
    assert "ends first" in result.stderr
    assert len(scores["items"]) == 5
    assert scores["result"]["psnr"] > scores["input"]["psnr"] + 3
    assert scores["result"]["flicker"] < 0.5


def test_scoring_pictures_of_different_sizes(tmp_path):
    Image.new("L", (8, 8)).save(tiny := tmp_path / "a.png")
    assert "is 960×540, but" in cli("score", tiny, "--truth", SAMPLES / "clear.jpg").stderr
    scores = json.loads(cli("score", tiny, "--truth", tiny, "--json").stdout)["result"]
    assert scores == {"psnr": 100, "entropy": 0, "rms_contrast": 0}


def test_inspect_draws_every_stage(tmp_path):
    result = cli(
        "inspect",
        FOGGY,
        "--at",
        2,
        "-o",
        "sheet.png",
        "--maps",
        "maps",
        "--method",
        "classic",
        cwd=tmp_path,
    )
    assert all(
        stage in result.stdout
        for stage in ("airlight", "transmission", "refinement", "recovery", " ms")
    )
    maps = {path.stem: np.array(Image.open(path)) for path in (tmp_path / "maps").iterdir()}
    assert set(maps) == {
        "input",
        "dark-channel",
        "airlight",
        "coarse",
        "refined",
        "depth",
        "result",
    }
    assert (
        levels_apart(maps["result"], dehaze(maps["input"], method="classic", channel_order="rgb"))
        == 0
    )
    assert maps["depth"][20, 480] > 2 * maps["depth"][530, 100]
    assert np.nonzero((maps["airlight"] != maps["input"]).any(axis=2))[0].max() < 260  # in the sky
    assert Image.open(tmp_path / "sheet.png").width > 4 * 400


def test_inspect_sets_methods_side_by_side_even_on_a_clear_picture(tmp_path):
    Image.fromarray(clear(size=(160, 120))[..., ::-1]).save(source := tmp_path / "a.png")
    result = cli("inspect", source, "--methods", "auto,wavelet", "--maps", tmp_path / "maps")
    assert result.returncode == 0
    assert sorted(path.stem for path in (tmp_path / "maps").iterdir()) == [
        "auto",
        "input",
        "wavelet",
    ]
    assert "a.inspect.png: already exists" in cli("inspect", source).stderr
