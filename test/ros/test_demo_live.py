import re
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", [[], ["rover"]])
def test_the_demo_runs_the_real_node_from_a_warning_to_trust(vehicle, start_process):
    demo = start_process(sys.executable, "-m", "quad_range_observer", "demo", *vehicle)
    assert demo.wait() == 0
    assert "over DDS" in demo.output
    rows = re.findall(r"^ *\d+ s +([\d.]+) m +[\d.]+ +(\w+) +(.*)$", demo.output, re.MULTILINE)
    (first_m, first_level, _), (last_m, last_level, verdict) = rows[0], rows[-1]
    assert (first_level, last_level) == ("WARN", "OK")
    assert float(last_m) < 1.0 < float(first_m)
    assert verdict.startswith("trusted")
