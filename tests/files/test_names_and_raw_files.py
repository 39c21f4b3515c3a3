"""Names as they are typed and pasted, and files that only look like pictures."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from streamdehaze import InputError, OutputError, dehaze_files, dehaze_video, stream
from tests.support import cli

RAW_STARTS = {
    "canon.CR3": b"\0\0\0\x18ftypcrx \0\0\0\x01",
    "canon.crw": b"II\x1a\0\0\0HEAPCCDR",
    "fuji.RAF": b"FUJIFILMCCD-RAW 0201",
    "lumix.RAW": b"IIU\0\x08\0\0\0",
    "olympus.ORF": b"IIRO\x08\0\0\0",
    "sigma.x3f": b"FOVb",
    "renamed.jpg": b"FUJIFILMCCD-RAW 0201",
    "sony.ARW": b"II*\0\x08\0\0\0",
}


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Image.new("RGB", (32, 24), "grey").save("Fog 1.JPG")
    return "Fog 1.JPG"


@pytest.mark.parametrize("name", RAW_STARTS)
def test_a_raw_file_is_called_one(name):
    Path(name).write_bytes(RAW_STARTS[name] + bytes(4000))
    for output in None, "a.jpg", "a.mp4":
        with pytest.raises(InputError, match=f"{name}: a camera's raw file"):
            dehaze_video(name, output)
    with pytest.raises(InputError, match="raw file"):
        stream(name)


def test_raw_files_in_a_folder_get_one_explanation(photo, caplog):
    Path("card").mkdir()
    for name in "a.CR3", "b.NEF":
        Path("card", name).write_bytes(RAW_STARTS["canon.CR3"])
    with pytest.raises(InputError, match="raw file"):
        dehaze_files("card")
    caplog.clear()
    shutil.copy(photo, "card")
    assert dehaze_files("card").done == 1
    assert caplog.text.count("raw file") == 1


def test_a_jpeg_named_as_raw_is_dehazed(photo):
    assert dehaze_video(shutil.copy(photo, "a.cr2"), "a.jpg").frames == 1


def test_a_file_that_uses_12_of_its_16_bits_is_named():
    tifffile.imwrite("a.tif", np.full((24, 32), 3000, np.uint16))
    assert "only 12 of its 16 bits" in dehaze_video("a.tif").warnings[0]


@pytest.mark.parametrize("form", ['"{}"', "'{}'", "“{}”", "{} ", "{}\r", "~/{}"])
def test_a_pasted_name(photo, form):
    dehaze_video(form.format(photo), form.format("a.png"))
    assert {path.name for path in Path().iterdir()} == {photo, "a.png"}


def test_a_name_that_exists_is_taken_as_it_is(photo):
    for name in f" {photo}", "*.JPG":
        shutil.copy(photo, name)
        assert dehaze_video(name).input == name
        assert dehaze_files(name, "results").done == 1


def test_wildcards_that_no_shell_expanded(photo):
    shutil.copy(photo, "b.jpg")
    assert dehaze_files("*.jpg", "first").done == 2
    assert cli("run", "*.jpg", "-o", "second").returncode == 0
    assert {path.name for path in Path("second").iterdir()} == {photo, "b.jpg"}


@pytest.mark.parametrize(
    ("name", "hint"),
    [("fog 1.jpg", "did you mean Fog 1.JPG"), ("Fog 1", "did you mean"), ("*.mov", "wildcards")],
)
def test_a_missing_file_gets_a_hint(name, hint):
    with pytest.raises(InputError, match=f"no such file.*{hint}"):
        dehaze_video(name, "a.jpg")


def test_advice_is_spelt_for_where_it_is_typed(photo):
    shutil.copy(photo, "a.jpg")
    with pytest.raises(OutputError, match="; overwrite=True replaces"):
        dehaze_video(photo, "a.jpg")
    assert "; --overwrite replaces" in cli("run", photo, "-o", "a.jpg").stderr
    said = cli("run", photo, "--t-min", "0.2").stderr
    assert "--t-min has no use" in said
    assert "try --method classic" in said
    Path("site.toml").write_text("[cameras.a]\nsource = 0\nt_min = 0.2")
    assert 'try method = "classic"' in cli("serve", "site.toml", "--check").stderr
