"""The plan of what to delete, and the keeper's memory, without a disk."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdehaze.archive.allowance import Allowance, Peak
from streamdehaze.archive.limits import Limits
from streamdehaze.archive.plan import Disk, File, Owner, plan
from streamdehaze.options.declaration import checked
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.retention import typed_as_flags

DAY, MB = 86400, 10**6


def owner(name, **options):
    limits = Limits.of(checked(RecordOptions, checked(RecordOptions, options)))
    return Owner(name, Path(), limits, group=limits)


def aged(camera, days, size=MB, **fields):
    return [File(Path(f"{camera.name}_{n}"), camera, size, n * DAY, **fields) for n in days]


def planned(files, free=10**12, **past):
    return plan({file.owner for file in files}, files, Disk(10**13, free, **past))


def doomed(decided):
    return [file.path.name for file, _ in decided.deletions]


def total(files):
    return sum(file.size for file in files)


@st.composite
def disks(draw):
    limits = st.fixed_dictionaries(
        {
            "max_age": st.sampled_from([None, None, 30, "10d", "40d"]),
            "max_size": st.sampled_from([None, None, 500, "20M"]),
            "min_free": st.sampled_from([None, None, 50, "5M", "12M"]),
        }
    )
    owners = [owner(name, **draw(limits)) for name in "abc"]
    kinds = st.tuples(
        st.sampled_from(owners),
        st.integers(0, 30).map(lambda tenths: tenths * MB // 10),
        st.integers(-5, 50),
        st.sampled_from(["earlier"] * 4 + ["own", "busy"]),
    )
    files = [
        File(Path(str(index)), camera, size, days * DAY)
        if kind == "earlier"
        else File(Path(str(index)), camera, size, index, index, True, is_locked=kind == "busy")
        for index, (camera, size, days, kind) in enumerate(draw(st.lists(kinds, min_size=12)))
    ]
    free, peak = (draw(st.integers(0, most)) * MB // 4 for most in (60, 200))
    return owners, files, Disk(160 * MB, free, peak, room=MB, allowance=MB)


@settings(max_examples=200)
@given(disks())
def test_every_deletion_has_a_true_reason(case):
    owners, files, disk = case
    decided = plan(owners, files, disk)
    assert decided == plan(owners[::-1], files[::-1], disk)
    assert len(set(doomed(decided))) == len(decided.deletions)
    free, left = disk.free, list(files)
    for file, reason in sorted(decided.deletions, key=lambda pair: pair[1]):  # as they are applied
        limits = file.owner.limits
        assert any(limits)
        assert not file.is_locked
        if reason == "max_age":
            assert file.age > limits.max_age
            assert file.is_own or limits.max_age != 30
        elif reason == "max_size":
            assert total(f for f in left if f.owner.group == limits) > limits.max_size
            assert file.is_own or limits.max_size != 500
        else:
            assert free < limits.floor(disk.size)
            assert reason == "min_free" or free < disk.room
            assert file.is_own or (limits.min_free != 50 and set(limits) - {None, 30, 500})
        left.remove(file)
        free += file.size


@settings(max_examples=200)
@given(disks())
def test_the_floor_is_reached_gently_or_named(case):
    owners, files, disk = case
    decided = plan(owners, files, disk)
    gone = dict(decided.deletions)
    left = [file for file in files if file not in gone and any(file.owner.limits)]
    for camera in owners:
        if any(camera.limits) and camera not in decided.held_back:
            assert disk.free + total(gone) >= camera.limits.floor(disk.size)
    taken = [file for file, reason in gone.items() if reason == "min_free"]
    if taken:
        assert total(left) >= 0.75 * max(disk.peak, total(left + taken))
    for file in taken:  # whoever keeps an older file has a floor that is no longer broken
        for other in left:
            if not (other.is_own or other.owner.limits.floor_lacks_unit) and other.age > file.age:
                assert other.owner.limits.floor(disk.size) < file.owner.limits.floor(disk.size)


def test_the_floor_is_shared_but_age_and_size_are_not():
    gate = owner("gate", max_age="90d", min_free="6M")
    yard = owner("yard", max_age="27.5d", min_free="6M")
    door, lane = (owner(name, max_size="3M", min_free="1M") for name in ("door", "lane"))
    files = aged(gate, [1, 2, 3]) + aged(yard, range(15, 29)) + aged(owner("safe"), [99])
    files += aged(door, [50, 70]) + aged(lane, [60, 80])
    assert [(file.path.name, why) for file, why in planned(files, 2 * MB).deletions] == [
        ("lane_80", "max_size"),
        ("yard_28", "max_age"),
        ("yard_27", "min_free"),
        ("yard_26", "min_free"),
    ]


def test_a_floor_that_is_out_of_reach_leaves_a_lower_one_in_force():
    greedy, modest = owner("greedy", min_free="5T"), owner("modest", min_free="3M")
    decided = planned(aged(greedy, range(1, 20, 2)) + aged(modest, range(0, 20, 2)), MB)
    assert (doomed(decided), decided.held_back) == (["greedy_19", "modest_18"], {greedy})


def test_the_quarter_adds_up_over_rounds_and_returns_after_a_day():
    gate, peak = owner("gate", min_free="5M"), Peak()
    files = aged(gate, range(100))

    def lose_a_megabyte(now):
        decided = planned(files, 4 * MB, peak=peak.of({"gate"}, now))
        peak.note({"gate": total(files)}, now)
        for file, _ in decided.deletions:
            files.remove(file)
        return decided.held_back

    assert [bool(lose_a_megabyte(600 * n)) for n in range(100)] == [False] * 25 + [True] * 75
    assert len(files) == 75
    assert not lose_a_megabyte(1.3 * DAY)


@pytest.mark.parametrize("count", [2, 3, 50])
def test_a_full_disk_may_turn_over_all_it_holds(count):
    gate = owner("gate", min_free="5M")
    decided = planned(aged(gate, range(count)), 5 * MB - 900, just_written=1000, room=MB)
    assert (doomed(decided), decided.held_back) == ([f"gate_{count - 1}"], set())


def test_room_is_made_for_what_is_recorded_but_not_for_another_program():
    allowance, deleted = Allowance(), []
    for now in range(86400):  # nothing can be written, since all that is freed is taken
        allowance.earn(0, now)
        allowance.plead(now)
        if allowance.left > 0:
            allowance.spend(300 * MB, now)
            deleted.append(now)
    assert deleted[:4] == [0, 5, 25, 105]
    assert len(deleted) < 30
    allowance.earn(300 * MB, 86400)
    assert allowance.left > 0


@given(st.lists(st.integers(0, 100), min_size=3, unique=True), st.integers(31, 20_000))
def test_after_a_jump_files_expire_in_order_as_running_time_passes(days, jump):
    gate = owner("gate", max_age="30d")
    files = aged(gate, [day + jump for day in days])
    first = planned(files)
    assert (doomed(first), first.doubted) == ([], {gate})

    def after(seconds):
        ages = {path: age + seconds for path, age in first.postponed.items()}
        return planned([f._replace(running_age=ages[f.path], is_postponed=True) for f in files])

    oldest_first = [file.path.name for file in sorted(files, key=lambda file: -file.age)]
    assert doomed(after(60)) in ([], oldest_first[:1])
    half = doomed(after(15 * DAY))
    assert half == oldest_first[: len(half)] != oldest_first
    assert (doomed(after(30 * DAY + 1)), after(30 * DAY + 1).doubted) == (oldest_first, set())


def test_neither_a_few_new_files_nor_one_from_the_future_vouch_for_the_clock():
    gate = owner("gate", max_age="30d")
    files = aged(gate, range(400, 410)) + aged(gate, [0, 0.1, 0.2], 1000) + aged(gate, [-900], 0)
    assert doomed(planned(files)) == []
    assert doomed(planned(aged(gate, [-900, 1, 2, 31, 32, 33]))) == [
        "gate_33",
        "gate_32",
        "gate_31",
    ]


def test_a_restart_after_a_leap_of_the_clock_carries_on_at_the_pace_of_running_time():
    gate = owner("gate", max_age="30d")
    since = aged(gate, range(6), 9 * MB)  # five days have been recorded by the wrong clock
    decided = planned(aged(gate, range(400, 428)) + since)
    assert (doomed(decided), decided.doubted) == (["gate_427", "gate_426"], {gate})
    assert doomed(planned(aged(gate, range(400, 426)) + since)) == []  # however often it restarts
    assert len(doomed(planned(aged(gate, range(60, 88)) + since))) == 28  # a pause, not a leap


def test_files_written_before_the_clock_was_set_are_known_to_be_new():
    gate = owner("gate", max_age="30d", min_free="5M")
    files = aged(gate, range(1, 20)) + aged(gate, [20_000], running_age=600, is_own=True)
    assert doomed(planned(files, 4 * MB)) == ["gate_19"]


@pytest.mark.parametrize(
    ("name", "bare", "sound"),
    [
        ("max_age", [30, "30", 30.0, " 30 ", "3e1"], ["30s", "0:30", "0.5m", 3600, "3600"]),
        ("max_size", [30, "30", 30.0, "30 "], ["30B", "30 b", "30k", MB, "1000000"]),
        ("min_free", [30], ["30M"]),
    ],
)
def test_a_bare_number_is_warned_of_in_the_spelling_of_its_place(name, bare, sound):
    unit, flag = "d" if name == "max_age" else "G", name.replace("_", "-")
    for value in bare:
        [warning] = owner("gate", **{name: value}).limits.warnings()
        assert f'write {name} = "30{unit}"' in warning
        flags = typed_as_flags(checked(RecordOptions, {name: value}))
        [warning] = owner("gate", **flags).limits.warnings()
        assert f"write --{flag} 30{unit} " in warning
    for value in sound:
        assert owner("gate", **{name: value}).limits.warnings() == []
