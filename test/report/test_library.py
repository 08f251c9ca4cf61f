"""Without the plotting library, `replay` says how to get it before it reads anything."""

import sys

import pytest

from quad_range_observer.cli.main import main
from quad_range_observer.report import scripts


def not_installed(monkeypatch):
    monkeypatch.delitem(sys.modules, scripts.__name__)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)


def without_javascript(monkeypatch):
    def read():
        raise FileNotFoundError("plotly.min.js")

    monkeypatch.setattr(scripts, "get_plotlyjs", read)


@pytest.mark.parametrize("spoil", [not_installed, without_javascript])
@pytest.mark.parametrize("inputs", [["absent"], ["absent", "too"]])
@pytest.mark.slow
def test_one_line_names_the_fix(spoil, inputs, monkeypatch, tmp_path, capsys):
    spoil(monkeypatch)
    monkeypatch.chdir(tmp_path)
    assert main(["replay", *inputs, "--out", "out"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install" in line
    assert line.endswith("'plotly>=6'")
    main(["replay", *inputs, "--out", "out", "--no-report"])
    assert "plotly" not in capsys.readouterr().err
