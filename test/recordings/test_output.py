"""Outputs appear whole or not at all, and harm nothing."""

import pytest

from quad_range_observer import InputError
from quad_range_observer.recordings.output import staged_output, staged_outputs


def write(path, inputs=(), *, as_bag=False):
    with staged_output(path, inputs=inputs) as staged:
        if as_bag:
            staged.mkdir()
        (staged / "new.mcap" if as_bag else staged).write_text("new")


def test_an_interrupted_run_leaves_no_trace(tmp_path):
    def interrupted(folder):
        with staged_outputs(folder, ["a", "b"]) as staging:
            (staging / "a").write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("earlier")
    for folder in (tmp_path, tmp_path / "new/deep"):
        with pytest.raises(KeyboardInterrupt):
            interrupted(folder)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_an_input_is_not_replaced_under_any_of_its_names(tmp_path):
    given = tmp_path / "bag/given.mcap"
    given.parent.mkdir()
    given.write_text("input")
    (tmp_path / "link").symlink_to(given)
    for target in (given, tmp_path / "link", given.parent, tmp_path / "bag/../bag/given.mcap"):
        with pytest.raises(InputError, match="would replace the input"):
            write(target, [given])
    assert given.read_text() == "input"


def test_only_a_bag_folder_gives_way_to_a_bag(tmp_path):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/old.mcap").write_text("old")
    with pytest.raises(InputError, match="cannot be replaced"):
        write(tmp_path / "bag")
    write(tmp_path / "bag", as_bag=True)
    assert [file.name for file in (tmp_path / "bag").iterdir()] == ["new.mcap"]
    (tmp_path / "bag/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        write(tmp_path / "bag", as_bag=True)


def test_a_file_cannot_serve_as_the_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot write into"):
        write(tmp_path / "file/estimate.csv")


def test_a_move_that_fails_takes_back_those_before_it(tmp_path, monkeypatch):
    def replace(path, target):
        if path == tmp_path / "c":  # as on Windows, where a spreadsheet has the file open
            raise PermissionError(13, "Permission denied")
        return path.rename(target)

    def write_all():
        with staged_outputs(tmp_path, "abc") as staging:
            for name in "abc":
                (staging / name).write_text("new")

    for name in "ac":
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(type(tmp_path), "replace", replace)
    with pytest.raises(InputError, match="c in place: Permission denied"):
        write_all()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(
        "ac", "earlier"
    )
