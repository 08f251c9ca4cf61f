"""The README's picture can still be made."""

import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from quad_range_observer.report.style import TRUSTED, UNTRUSTED

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "make_picture.py"


@pytest.mark.slow
def test_the_picture_is_small_and_shows_the_search_turn_into_trust(tmp_path):
    file = tmp_path / "picture.png"
    subprocess.run([sys.executable, SCRIPT, file], check=True)
    pixels = imread(file)[..., :3]
    for colour in (UNTRUSTED, TRUSTED):
        assert (abs(pixels - to_rgb(colour)).max(axis=2) < 0.08).sum() > 1000
    assert file.stat().st_size < 150_000
