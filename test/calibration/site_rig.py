"""Simulated recordings with something wrong in them, as `calibrate` and `survey` get them."""

from dataclasses import replace

import numpy as np

from quad_range_observer.calibration.findings import Outcome
from quad_range_observer.calibration.model.recording import KNOT_S
from quad_range_observer.calibration.model.tabulation import Recorder, tabulate
from quad_range_observer.calibration.site.calibrate import calibrate
from quad_range_observer.navigation import RangeSample, Settings
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

SIX_AXIS = replace(GRADES["mems"], has_orientation=False)
TRUE_WHEELS = replace(ODOMETERS["wheels"], scale_stddev=0.0)
# Around the loop of `rover`, which is at z = -2.
ROOM = {
    "a": (0.0, 0.0, 0.0),
    "b": (12.0, 2.0, 0.5),
    "c": (11.0, -10.0, -0.5),
    "d": (-1.0, -8.0, 0.8),
}


def drone(beacon_count=8, **changes):
    base = SCENARIOS["drone"]
    own = {
        "beacons": beacons_around(base.motion, beacon_count),
        "duration_s": 40.0 if beacon_count > 4 else 60.0,
    }
    own |= {"range_rate_hz": 40.0, "imu": SIX_AXIS} if beacon_count > 1 else {}
    return replace(base, **own | changes)


def rover(beacons=ROOM, **changes):
    own = {"beacons": beacons, "has_imu": False, "odometry": TRUE_WHEELS, "range_rate_hz": 20.0}
    return replace(SCENARIOS["wheeled"], **own | {"motion": paths.wheeled()} | changes)


def listed_as(beacons):
    return {f"beacons.{name}.position": list(at) for name, at in beacons.items()}


def each_range(change):
    """An edit of the samples."""
    return lambda sample: change(sample) if isinstance(sample, RangeSample) else sample


def longer(offsets_m):
    return each_range(lambda s: s._replace(range_m=s.range_m + offsets_m.get(s.beacon, 0.0)))


def ranges_times(factor):
    return each_range(lambda s: s._replace(range_m=s.range_m * factor))


def recorded(flight, parameters=None, edit=lambda sample: sample):
    """A parameter that is None is left at its default."""
    flat = flight.scenario.parameters() | (parameters or {})
    settings = Settings.from_flat({name: v for name, v in flat.items() if v is not None})
    recorder = Recorder(settings)
    for sample in flight.samples():
        deliver(recorder, edit(sample))
    return tabulate(recorder, print)


def calibrated(scenario, seed=0, parameters=None, edit=lambda s: s, truth=False, at=None):
    flight = Flight(scenario, seed)
    recording = recorded(flight, parameters, edit)
    stamps_ns = recording.start_ns + np.arange(recording.knots) * round(KNOT_S * 1e9)
    return calibrate(recording, 1.0, flight.position_at(stamps_ns) if truth else None, at)


def findings(site, outcome=Outcome.CHANGED):
    return {each.subject: each for each in site.findings if each.outcome is outcome}


def texts(site, outcome=Outcome.UNKNOWN):
    return "\n".join(f"{f.subject}: {f.text}" for f in site.findings if f.outcome is outcome)


def assert_honest(errors, stddevs):
    """The errors are of the stated size: neither larger, nor far smaller."""
    sigmas = np.ravel(errors) / np.ravel(stddevs)
    assert abs(sigmas).max() < 4.0, sigmas
    assert 0.05 < np.sqrt(np.mean(sigmas**2)) < 1.6, sigmas
