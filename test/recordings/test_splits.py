"""Folders of splits, under each recorder's names."""

import itertools
import shutil

import pytest
from test_bag import MESSAGES, read, write

from quad_range_observer import InputError
from quad_range_observer.recordings.bag import open_bag

NAMINGS = {
    "lyrical": lambda n: f"{n}_2nd_run_7_2026_06_01-12_{59 - n:02}_07",
    "humble": lambda n: f"rosbag2_2026_06_01-12_00_07_{n}",
    "rosbag": lambda n: f"run_2026-06-01-12-{59 - n:02}-07_{n}",
}
lyrical = NAMINGS["lyrical"]
each_naming = pytest.mark.parametrize("naming", NAMINGS.values(), ids=NAMINGS)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bag").mkdir()
    return tmp_path / "bag"


def part(number, start_s=None):
    """Ten messages, 0.1 s apart, in the second of that number."""
    start_ns = round(1e9 * (100 + (number if start_s is None else start_s)))
    own = MESSAGES[10 * number : 10 * number + 10]
    return [(start_ns + n * 10**8, topic, data) for n, (_, topic, data) in enumerate(own)]


def add(folder, stem, messages, form="mcap"):
    path, file = write(folder.parent / stem, form, messages)
    shutil.move(file, folder)
    shutil.rmtree(path, ignore_errors=True)
    return file.name


def list_files(folder, names):
    listing = f"rosbag2_bagfile_information: {{relative_file_paths: [{', '.join(names)}]}}"
    (folder / "metadata.yaml").write_text(listing)


def joined(*parts):
    return list(itertools.chain(*parts))


@pytest.mark.parametrize("form", ["mcap", "mcap file", "sqlite3"])
def test_lyrical_splits_past_9_with_no_or_stale_metadata(folder, form):
    names = [add(folder, lyrical(n), part(n), form) for n in range(12)]
    whole = (joined(*map(part, range(12))), "")
    assert read(folder) == whole
    for listed in (names[:2], [name.removesuffix(".zstd") for name in names]):
        list_files(folder, listed)
        assert read(folder) == whole


@each_naming
def test_missing_splits_are_named_once(folder, naming):
    for number in (3, 5, 9, 10):
        add(folder, naming(number), part(number))
    messages, notices = read(folder)
    assert messages == joined(*map(part, (3, 5, 9, 10)))
    assert "lacks split 4, splits 6 to 8, so" in notices
    list_files(folder, [f"{naming(number)}.mcap" for number in (3, 4, 5)])
    assert f"lacks {naming(4)}.mcap, splits 6 to 8, so" in read(folder)[1]


@each_naming
@pytest.mark.parametrize("step_s", [0.5, 60])
def test_the_counter_decides_where_the_clock_steps_back(folder, naming, step_s):
    parts = {8: part(8), 9: part(9), 10: part(10, 10 - step_s), 11: part(11, 11 - step_s)}
    names = [add(folder, naming(number), messages) for number, messages in parts.items()]
    messages, notices = read(folder)
    assert messages == joined(*parts.values())
    assert f"steps back by {step_s - 0.1:.1f} s where {folder / names[2]} begins" in notices
    with open_bag(folder, on_notice=lambda _: None) as bag:
        assert bag.duration_s == pytest.approx(3.8)


def test_jitter_at_a_split_is_sorted(folder):
    parts = [part(0), part(1, 0.89)]
    for number, messages in enumerate(parts):
        add(folder, lyrical(number), messages)
    assert read(folder) == (sorted(joined(*parts)), "")


@pytest.mark.parametrize(("stems", "warned"), [(("x_0", "x_1"), False), (("a_0", "b_1"), True)])
def test_files_recorded_side_by_side_are_merged(folder, stems, warned):
    for stem, topic in zip(stems, ("/a", "/b"), strict=True):
        add(folder, stem, [message for message in part(0) if message[1] == topic])
    messages, notices = read(folder)
    assert (messages, "as one recording" in notices) == (part(0), warned)


@pytest.mark.parametrize(
    "stems",
    [
        ("0_run_2026_06_01-12_00_07", "0_run_2026_06_02-09_30_41"),
        ("0_monday_2026_06_01-12_00_07", "1_tuesday_2026_06_02-09_30_41"),
        ("0_monday_2026_06_01-12_00_07", "tuesday_1"),
        ("rosbag2_2026_06_01-12_00_07", "rosbag2_2026_06_01-12_00_08"),
        ("monday_0", "tuesday_0"),
        ("monday", "tuesday_0"),
    ],
)
def test_two_recordings_are_refused(folder, stems):
    for number, stem in enumerate(stems):
        add(folder, stem, part(number))
    with pytest.raises(InputError, match="several bags"):
        read(folder)


def test_metadata_tells_a_stranger_from_a_later_split(folder):
    list_files(folder, [add(folder, lyrical(0), part(0))])
    add(folder, lyrical(1), part(1))
    stranger = add(folder, "2_other_2026_06_02-09_30_41", part(2))
    messages, notices = read(folder)
    assert messages == part(0) + part(1)
    assert f"also holds {stranger}" in notices
    add(folder, lyrical(0).replace("2026", "2027"), part(3))
    with pytest.raises(InputError, match="several bags"):
        read(folder)
