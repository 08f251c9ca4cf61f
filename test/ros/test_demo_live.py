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
    assert (last_level, verdict.partition(",")[0]) == ("OK", "trusted")
    assert float(last_m) < 1.0
    # The rover finds itself so soon that the first report may come too late to show the search.
    if not vehicle:
        assert first_level == "WARN"
        assert float(first_m) > 1.0
