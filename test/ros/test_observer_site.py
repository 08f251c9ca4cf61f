"""The node with the files that `calibrate` writes."""

import pytest
from rig import Rig, short_flight

from quad_range_observer.cli.main import main
from quad_range_observer.recordings.writers import write_csv_folder


@pytest.mark.slow
def test_the_node_needs_nothing_but_the_written_parameter_file(probe, start_observer, tmp_path):
    """`calibrate` is told of a wrong scale, which it must undo."""
    drive, site = tmp_path / "drive", tmp_path / "site"
    write_csv_folder(short_flight(40.0), drive)
    assert main(["calibrate", str(drive), "--out", str(site), "--set", "range.scale=1.2"]) == 0
    start_observer({}, "--params-file", site / "params.yaml")
    rig, flight = Rig(probe, qos=1000).connect(), short_flight(seed=1)
    rig.play(flight.samples())
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.3
