"""CSV and YAML as people save them give the clean result, or a message that names the cause."""

import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation.settings import MAX_BEACONS, Settings
from quad_range_observer.sensors.files.beacons import read_beacons, with_beacons_file
from quad_range_observer.sensors.files.parameter_file import (
    format_parameter_file,
    parse_assignment,
    read_parameter_file,
)
from quad_range_observer.sensors.files.tables import Table

CSV = "beacon,x,y,z\n007,1.5,-2,0.25\n1E10,0,1e3,3.125\nTür,4,5,6\n"
BEACONS = {"007": (1.5, -2.0, 0.25), "1E10": (0.0, 1000.0, 3.125), "Tür": (4.0, 5.0, 6.0)}
YAML = """\
/**:
  ros__parameters:
    use_sim_time: true
    frequency: 20
    two_d_mode: Yes
    range: {stddev: 1e-2, tag_id: 010, topic_ids: [1E10, no]}
    beacons:
      007: {position: [1, 2.5, -3]}
    beacons.1E10.position: [0, 0, 0]
"""
PARAMETERS = {
    "frequency": 20.0,
    "two_d_mode": True,
    "range.stddev": 0.01,
    "range.tag_id": "010",
    "range.topic_ids": ["1E10", "no"],
    "beacons.007.position": [1.0, 2.5, -3.0],
    "beacons.1E10.position": [0.0, 0.0, 0.0],
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.encode(encoding) for encoding in ENCODINGS),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", ";"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", "   "),
        CSV.replace(",", " , "),
        CSV.replace("\n", ",,\n"),
        CSV.replace("\n", "\n\n,,,\n# a note\n"),
        CSV.replace("beacon,x,y,z", " Beacon ,X [m],Y (m),Z"),
        CSV.replace("007", '="007"').replace("-", "\u2212").replace("ü", "u\u0308"),
        CSV.replace("beacon", "id"),
        CSV.replace("beacon", "Anchor ID"),
        "id x y z of each anchor\n" + CSV.replace("beacon", "anchor"),
        "id,x [mm],y_cm,z (m),beacon\n1,1500,-200,0.25,007\n2,0,1e5,3.125,1E10\n3,4e3,500,6,Tür",
        CSV + "#N/A,#N/A,#N/A,#N/A\n",
        "# " + CSV,
        CSV + '# b9,20,0,5\n#b8,1,2,3\n # a "note, in four, cells, too\n',
        CSV + "Total,5.5,1003,9.375\n",
        CSV.replace(",z", ",z,note").replace("0.25", '0.25,"on the\n""old"" mast, left\n"'),
        "sep=,\nSurvey of hall 3, east wing\n\n" + CSV,
        "Größe\n".encode("cp1252") + CSV.encode(),
        CSV + CSV,
        CSV + "\0" * 100_000,
        'z,note,y,x,beacon\n"0,25","a, b",-2,"1,5",007\n"3,125",,1e3,0,1E10\n6,,5,4,Tür',
    ],
    ids=lambda content: repr(content[:24]),
)
def test_csv_as_people_save_it(save, content):
    assert read_beacons(save(content)).positions_map == BEACONS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("beacon,x,y,z\n", "lists no beacon"),
        ("beacon,x,y\na,1,2\n", "no column z"),
        ("beacon,x [px],y,z\na,1,2,3\n", r"x \[px\]; give it in one of m, "),
        ("Site plan\nname,east,north,up\na,1,2,3\n", "among name,east,north,up"),
        ("1,0.5,2,3\n2,1.5,2,3\n", "no header, only values such as 1,0.5,2,3.*ros2 topic echo"),
        ("DIST,2,AN0,0C2A,0.00,0.00,2.00,3.41,AN1,1E10,5.00,0.00,2.00,2.90\n", "DWM1001"),
        ("1151[5.00,8.00,2.25]=6.48 0CA8[0.00,8.00,2.25]=6.51 le_us=2576\n", "DWM1001"),
        ("beacon,x,y,z,X\na,1,2,3,4\n", "two columns named x"),
        ("beacon,x,y,z\na,1,5,2,5,3,5\n", "line 2: 7 cells.*semicolons"),
        ('beacon,x,y,z\na,"1,234",2,3\n', "decimals or thousands"),
        ("beacon;x;y;z\na;1.234;2,5;3,5\n", "line 2: x is '1.234'"),
        ("beacon,x,y,z\n\na,1,,3\n", "line 3: y is empty"),
        ('beacon,x,y,z\na,1,2,3\n"b,4,5,6\nc,7,8,9\n', "line 3: a quote"),
        ("beacon,x,y,z\na,1,nan,3\n", "finite"),
        ("beacon,x,y,z\na,1,2\n", "ends before z"),
        ("beacon,x,y,z\na,1,2,3e9\n", "coordinate of beacon 'a'"),
        ("beacon,x,y,z\na,1,2,3\na,1,2,4\n", "two positions"),
        ("beacon,x,y,z\n,1,2,3\n", "no id"),
        (CSV.encode("cp1252"), "line 4.*UTF-8"),
        (b"PK\x03\x04", "workbook"),
        ("x" * 1_000_000, "line of over"),
        ("beacon,x,y,z\n" + "".join(f"{n},0,0,0\n" for n in range(MAX_BEACONS + 1)), "at most"),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_bad_csv_names_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_beacons(save(content))


def test_ids_that_all_start_with_a_hash_are_no_comments(save):
    beacons = read_beacons(save("beacon,x,y,z\n#1,0,0,0\n# a note\n#2,1,0,0\n")).positions_map
    assert list(beacons) == ["#1", "#2"]


def test_a_row_of_totals_is_named(save):
    notices = []
    read_beacons(save(CSV + "\nSum:,5.5,1003,\n"), on_notice=notices.append)
    assert [text.partition(", ")[2] for text in notices] == [
        "line 6: the row 'Sum:' is left out as totals"
    ]


@pytest.mark.parametrize("spoilt", [(3,), (3, 4), (3, 9), (199,)])
@pytest.mark.parametrize("spoil", ['"{},a', '{},"a'])
def test_a_stray_quote_costs_its_own_row_under_its_own_line(save, spoilt, spoil):
    rows = [(spoil if t in spoilt else "{},a").format(t) for t in range(200)]
    table, problems = Table(save("\n".join(["t,id", *rows])), ("t", "id"), text=["id"]), []
    assert [t for t, _ in table.rows(problems.append)] == [t for t in range(200) if t not in spoilt]
    assert [text.split(", ")[1].partition(":")[0] for text in problems] == [
        f"line {t + 2}" for t in spoilt
    ]


def test_a_row_of_totals_in_a_stream_is_named(save):
    problems = []
    assert list(Table(save("t,z\n1,2\nTotal,2\n"), "tz").rows(problems.append)) == [[1.0, 2.0]]
    assert "left out as totals" in problems[0]


def test_a_stream_goes_on_after_a_bad_row(save):
    problems = []
    table = Table(save("t,v\n1,2\n2,oops\n3,4\n4"), ("t", "v"), optional=("w",))
    assert list(table.rows(problems.append)) == [[1.0, 2.0], [3.0, 4.0]]
    assert ["line 3" in problems[0], "line 5" in problems[1]] == [True, True]
    with pytest.raises(InputError, match="give all of v,w"):
        Table(table.path, ("t",), optional=("v", "w"))


@pytest.mark.parametrize(
    "content",
    [
        YAML,
        *(YAML.encode(encoding) for encoding in ENCODINGS),
        YAML.replace("\n", "\r\n"),
        YAML.replace(": ", ":\xa0"),
        f"---\n{YAML}---\n",
        "# Größe\n".encode("cp1252") + YAML.encode(),
        YAML.replace("/**", "/robot/quad_range_observer") + "ekf:\n  ros__parameters: {a: 1}\n",
        "/**:\n  ros__parameters: {frequency: 5}\n" + YAML.replace("/**", "quad_range_observer"),
        YAML.replace("{stddev: 1e-2,", "{<<: {stddev: 1e-2, tag_id: other},"),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_yaml_as_people_save_it(save, content):
    assert read_parameter_file(save(content), on_notice=pytest.fail) == PARAMETERS


_DOUBLINGS = "".join(
    f"    a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(9))}}}\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("frequency: 20\n", "outside a node's section"),
        (YAML.replace("ros__", "ros_"), "ros__parameters"),
        (YAML + "    height: nan\n", "height is nan"),
        (YAML.replace("    frequency", "\tfrequency"), "line 4.*tabs"),
        (YAML.replace("20", "20,5"), "decimal point"),
        (YAML.replace("frequency", "frequncy"), "nearest is 'frequency'"),
        (YAML + "    frequency: 30\n", "line 10 gives frequency a second time"),
        (YAML.replace("[0, 0, 0]", "[[0, 0], 0]"), "nested"),
        (YAML.replace("/**", "a") + YAML.replace("/**", "b"), "nodes /a, /b"),
        (YAML + "    a0: &a0 {k: 1}\n" + _DOUBLINGS, "entries"),
        (YAML + "    a: &a {k: *a}\n", "too deeply"),
        ("#" * 2_000_000, "characters"),
    ],
    ids=lambda content: repr(content[-24:]),
)
def test_bad_yaml_names_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_parameter_file(save(content))


def test_what_is_written_reads_back(save):
    assert read_parameter_file(save(format_parameter_file(PARAMETERS))) == PARAMETERS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("range.tag_id=007", "007"),
        ("frequency:=20", 20.0),
        ("range.topics=[/a, '/b']", ["/a", "/b"]),
        ("beacons.1E10.position=1,2,3.5", [1.0, 2.0, 3.5]),
        ("range.valid_if=type != 1", "type != 1"),
        ("initial_heading=", None),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text)[1] == value


def test_a_beacons_file_is_found_beside_the_parameters_and_yields_to_them(tmp_path, save):
    (tmp_path / "hall.csv").write_text(CSV, encoding="utf-8")
    values = read_parameter_file(save(YAML + "    beacons_file: hall.csv\n"))
    beacons = with_beacons_file(Settings.from_flat(values)).beacons
    assert beacons == BEACONS | {"007": (1.0, 2.5, -3.0), "1E10": (0.0, 0.0, 0.0)}


@pytest.mark.parametrize(("order", "warned"), [(1, False), (-1, True)])
def test_a_file_that_the_node_would_read_otherwise_is_named(save, order, warned):
    sections = [("/**", 10), ("quad_range_observer", 20)][::order]
    text = "".join(f"{node}:\n  ros__parameters: {{frequency: {hz}}}\n" for node, hz in sections)
    notices = []
    assert read_parameter_file(save(text), on_notice=notices.append) == {"frequency": 20.0}
    assert ["a live node takes the second" in each for each in notices] == [True] * warned
