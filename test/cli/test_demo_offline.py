import sys

import pytest

from quad_range_observer.cli.main import main


@pytest.mark.parametrize("vehicle", [[], ["rover"]])
def test_without_ros_the_demo_says_so_and_flies_offline(vehicle, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main(["demo", *vehicle]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "runs offline" in lines[1]
    rows = [line.split() for line in lines if " m " in line and line[3:5] == " s"]
    assert (rows[0][5], rows[-1][5]) == ("WARN", "OK")
    assert float(rows[-1][2]) < 1.0 < float(rows[0][2])


def test_without_ros_the_node_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main(["node"]) == 2
    assert '".[ros]"' in capsys.readouterr().err
