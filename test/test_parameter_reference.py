"""docs/parameters.md is what its script writes today."""

import re
import runpy
from pathlib import Path

from quad_range_observer.navigation.settings import PER_ID_PARAMETERS, declarations

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = "scripts/make_parameter_reference.py"
PAGE = (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")


def test_the_page_is_not_stale():
    generated = runpy.run_path(str(ROOT / SCRIPT))["reference"]()
    assert generated == PAGE, f"docs/parameters.md is stale; run `python {SCRIPT}`"


def test_each_parameter_has_one_row_of_six_cells():
    rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in re.findall(r"^\| `.*", PAGE, re.M)]
    assert {len(row) for row in rows} == {6}
    names = sorted(row[0].strip(" `") for row in rows)
    assert names == sorted([*declarations(), *PER_ID_PARAMETERS])
