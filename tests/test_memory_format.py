"""Format 1 of the memory file, which users have stored."""

import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.haze.memory.sight import LIGHTS
from streamdehaze.haze.memory.view_memory import MOST_LOOKS
from streamdehaze.memory_format import fault_of, from_bytes, read, to_bytes
from tests.memories import CONTRAST, OUTLINES, WEEK, file_bytes, look_bytes

SOUND = file_bytes(*map(look_bytes, range(4)))


def test_format_1_is_read_and_written_byte_for_byte():
    assert fault_of(SOUND) is None
    memory = from_bytes(SOUND)
    assert memory.clock == WEEK
    assert [look.light for look in memory.looks] == ["sun", "overcast", "night", "infrared"]
    assert {look.light for look in memory.looks} == set(LIGHTS)
    fields = vars(memory.looks[0]).copy()
    outlines, contrast = fields.pop("outlines"), fields.pop("contrast")
    assert (outlines.shape, outlines.ravel().tolist()) == ((2, 48, 64), OUTLINES)
    assert (contrast.shape, contrast.ravel().tolist()) == ((12, 16), CONTRAST)
    assert fields == {
        "light": "sun",
        "odds": -2.5,
        "density": 0.25,
        "last_seen": WEEK - 60,
        "watched": WEEK - 600,
        "unmatched": 120,
        "averaged": 3600,
    }
    assert to_bytes(memory) == SOUND


def test_a_full_memory_is_under_1_mb(tmp_path):
    (path := tmp_path / "full").write_bytes(file_bytes(*[look_bytes()] * MOST_LOOKS))
    assert len(to_bytes(from_bytes(read(path)))) == path.stat().st_size < 10**6


FAULTS = {
    "empty": (b"", "empty"),
    "pickle": (pickle.dumps({"format": 1}), "not a memory"),
    "newer": (file_bytes(version=2), "format 2, which needs a newer"),
    "newer, with a shorter header": (file_bytes(version=2)[:24], "format 2"),
    "format 0": (file_bytes(version=0), "impossible"),
    "endless": (file_bytes(count=2**32 - 1), "length"),
    "longer": (SOUND + b"\0", "length"),
    "clock": (file_bytes(clock=math.inf), "impossible"),
    "light": (file_bytes(look_bytes(light=4)), "impossible"),
    "odds": (file_bytes(look_bytes(odds=math.nan)), "impossible"),
    "future": (file_bytes(look_bytes(last_seen=2 * WEEK)), "impossible"),
    "negative": (file_bytes(look_bytes(watched=-1)), "impossible"),
    "huge": (file_bytes(look_bytes(outline=1e30)), "impossible"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_what_cannot_be_used_is_named(name):
    data, words = FAULTS[name]
    assert words in fault_of(data)


@given(st.integers(0, 40) | st.integers(0, len(SOUND) - 1), st.integers(1, 255))
def test_any_cut_or_changed_byte_is_noticed(place, change):
    assert fault_of(SOUND[:place])
    assert fault_of(SOUND[:place] + bytes([SOUND[place] ^ change]) + SOUND[place + 1 :])
