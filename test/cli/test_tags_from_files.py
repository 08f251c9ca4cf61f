"""Several tags: from a column, a field or a topic each, and in the tools."""

import pytest
from links_rig import TAGS, bag_of, folder_of, standard_range
from replay_rig import command, header, replay

from quad_range_observer.sensors.files.parameter_file import read_parameter_file

LISTED = [f"tags.{name}.position={x},{y},{z}" for name, (x, y, z) in TAGS.items()]
TABLE = "tag,x,y,z\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in TAGS.items())


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    run = replay(folder_of("tags", tmp_path_factory.mktemp("plain") / "in"))
    assert "1 (100), 2 (" in run.out
    assert run.trusted(3).all()
    return run


def on_topics(name):
    return lambda sample: (name.format(sample.tag), *standard_range(sample)[1:])


def test_a_field_names_the_tag(plain, tmp_path):
    def decar(sample):
        ends = {"from_id": int(sample.tag), "to_id": int(sample.beacon)}
        stamped = {"header": header(sample.stamp_ns / 1e9), "range": sample.range_m}
        return "/uwb", "kit/msg/RangeStamped", stamped | ends

    fields = "std_msgs/Header header\nfloat32 range\nuint16 from_id\nuint16 to_id"
    bag = bag_of("tags", tmp_path / "bag", decar, definitions={"kit/msg/RangeStamped": fields})
    unlisted = replay(bag)
    assert "tags_file" in unlisted.err
    assert not unlisted.trusted(1).any()
    (bag / "tags.csv").write_text(TABLE)
    replay(bag).assert_same_as(plain)


def test_a_topics_name_holds_the_tag(plain, tmp_path):
    bag = bag_of("tags", tmp_path / "bag", on_topics("/uwb/{}/range"))
    replay(bag, "--set", *LISTED).assert_same_as(plain)


def test_topics_are_listed_beside_their_tags(plain, tmp_path):
    bag = bag_of("tags", tmp_path / "bag", on_topics("/radio{}"))
    replay(bag, "--set", *LISTED).assert_refused("range.topic_tags")
    options = ["--set", *LISTED, "range.topics=/radio2,/radio1"]
    replay(bag, *options, "range.topic_tags=2").assert_refused("one id for each topic")
    replay(bag, *options, "range.topic_tags=2,1").assert_same_as(plain)


def test_ranges_that_name_no_tag_are_refused_with_the_fix(tmp_path):
    replay(bag_of("tags", tmp_path / "bag"), "--set", *LISTED).assert_refused("range.tag_field")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "tags.csv"),
        (",0,0,0\n", "no id"),
        ("1,0,0,0\n1,0,0,1\n", "two values"),
        ("1,400,0,0\n", "a coordinate of tag '1'"),
        ("".join(f"{k},0,0,0\n" for k in range(9)), "at most 8"),
    ],
)
def test_a_bad_table_of_tags_is_refused(rows, words, tmp_path):
    folder = folder_of("tags", tmp_path / "in")
    (folder / "tags.csv").write_text("tag,x,y,z\n" + rows)
    replay(folder).assert_refused(words)


def test_the_report_lists_each_tag_as_text(tmp_path):
    (tmp_path / "tags.csv").write_text("tag,x,y,z\n<b>,0.4,0,0\nrear,-0.4,0,0\n")
    options = ["--tags", tmp_path / "tags.csv", "--beacons", 4, "--duration", 3]
    assert command("simulate", "wheeled", *options, "--out", tmp_path / "in").code == 0
    assert command("replay", tmp_path / "in", "--out", tmp_path / "out").code == 0
    assert "<code>&lt;b&gt;</code>" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_calibrate_finds_a_tags_place_and_its_offset(tmp_path):
    (tmp_path / "tags.csv").write_text(TABLE)
    options = [
        "--tags",
        tmp_path / "tags.csv",
        "--beacons",
        5,
        "--range-rate",
        30,
        "--duration",
        60,
    ]
    command("simulate", "wheeled", *options, "--out", tmp_path / "in")
    wrong = ["tags.1.position=0.1,0.3,0.1", "tags.2.range_offset=0.3"]
    assert command("calibrate", tmp_path / "in", "--set", *wrong, "--out", tmp_path / "a").code == 0
    found = read_parameter_file(tmp_path / "a" / "params.yaml")
    assert found["tags.1.position"] == pytest.approx(TAGS["1"], abs=0.07)
    assert found["tags.2.position"] == pytest.approx(TAGS["2"])
    assert found["tags.2.range_offset"] == pytest.approx(0, abs=0.05)
    assert "Changed" not in command("calibrate", tmp_path / "in", "--out", tmp_path / "b").out
