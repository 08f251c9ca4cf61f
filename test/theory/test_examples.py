import cmath
import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_papers_example_converges_and_draws_both_figures(tmp_path, capsys):
    image = pytest.importorskip("matplotlib.image")
    runpy.run_path(str(EXAMPLES / "paper_example.py"))["main"](tmp_path)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "m = 3"
    assert ["holds = True" in line for line in lines[1:7]] == [True] * 5 + [False]
    assert [float(line.split()[-2]) < 0.05 for line in lines[7:]] == [True, True]
    for name in ("trajectory.png", "errors.png"):
        assert image.imread(tmp_path / name)[..., :3].std() > 0.05


def test_the_vehicle_with_drag_is_found(capsys):
    result = runpy.run_path(str(EXAMPLES / "drag.py"))
    assert "observable: True" in capsys.readouterr().out
    assert result["position_error_m"] < 0.2


def test_the_current_is_found(capsys):
    result = runpy.run_path(str(EXAMPLES / "current.py"))
    assert "m = 3, observable: True" in capsys.readouterr().out
    assert result["position_error_m"] < 0.3
    assert result["current_error_m_s"] < 0.005


def test_the_rover_finds_its_position_heading_and_scale(capsys):
    result = runpy.run_path(str(EXAMPLES / "odometry.py"))
    assert "m = 4" in capsys.readouterr().out
    assert result["position_error_m"] < 0.1
    turn = cmath.rect(1 / result["ODOMETRY_SCALE"], result["HEADING_RAD"])
    assert result["q"] == pytest.approx(turn, abs=0.02)


def test_a_flying_beacon_excites_and_one_that_keeps_station_does_not(capsys):
    result = runpy.run_path(str(EXAMPLES / "moving_beacon.py"))
    printed = capsys.readouterr().out
    assert "flying: the Gramian has rank 9" in printed
    assert "keeping_station: the Gramian has rank 3" in printed
    assert result["observer"].x[:3] == pytest.approx(result["vehicle"](60.0), abs=0.3)


def test_the_library_page_runs_as_one_script():
    page = (EXAMPLES.parent / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["estimates"][-1].trusted
