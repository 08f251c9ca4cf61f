"""Drives a Navigator through a simulated flight and scores it."""

from dataclasses import dataclass, replace

import numpy as np

from quad_range_observer.geometry.rotation import heading
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

SIX_AXIS = replace(GRADES["mems"], has_orientation=False)


def scenario(name="drone", beacon_count=1, **changes):
    base = SCENARIOS[name]
    beacons = beacons_around(changes.get("motion", base.motion), beacon_count)
    rate_hz = base.range_rate_hz * (2 if beacon_count > 2 else 1)
    return replace(base, **{"beacons": beacons, "range_rate_hz": rate_hz, **changes})


def feed(navigator, samples):
    return [estimate for sample in samples for estimate in deliver(navigator, sample)]


def seconds(sample):
    return sample.stamp_ns * 1e-9


@dataclass
class Run:
    flight: Flight
    navigator: Navigator
    estimates: list
    notices: list
    shift: tuple = (0.0, (0.0, 0.0, 0.0))

    def __post_init__(self):
        stamps = [each.stamp_ns for each in self.estimates]
        self.time_s = np.array(stamps) * 1e-9
        self.positions = np.array([each.position_map for each in self.estimates])
        self.errors = self.positions - self.flight.position_at(stamps)
        self.errors[self.time_s >= self.shift[0]] -= self.shift[1]
        self.trusted = np.array([each.trusted for each in self.estimates])
        self.radii_m = np.array([each.protection_radius_m for each in self.estimates])
        self.covariances = np.array([each.covariance[:3, :3] for each in self.estimates])

    def during(self, start_s, end_s=np.inf):
        chosen = (self.time_s >= start_s) & (self.time_s < end_s)
        assert chosen.any()
        return chosen

    def rmse(self, *span):
        return np.sqrt((self.errors[self.during(*span)] ** 2).sum(axis=1).mean())

    def nees(self, *span):
        errors, covariances = self.errors[self.during(*span)], self.covariances[self.during(*span)]
        return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).mean()

    def heading_errors_rad(self):
        true = self.flight.orientation_at([each.stamp_ns for each in self.estimates])
        turns = [
            heading(e.orientation_xyzw) - heading(q)
            for e, q in zip(self.estimates, true, strict=True)
        ]
        return np.angle(np.exp(1j * np.array(turns)))

    def flags(self, name):
        return np.array([getattr(each, name) for each in self.estimates])

    def trusted_share(self, *span):
        return self.trusted[self.during(*span)].mean()

    def misleading_share(self):
        limit_m = self.navigator.settings.health.max_position_error
        return (self.trusted & (np.linalg.norm(self.errors, axis=1) > limit_m)).mean()

    def unprotected_share(self):
        """Of all rows, trusted or not: those that are further off than their protection radius."""
        return (np.linalg.norm(self.errors, axis=1) > self.radii_m).mean()

    def suspects(self):
        return [name for name, each in self.navigator.status().beacons.items() if each.suspect]

    def reasons(self, *span):
        return {self.estimates[index].reason for index in np.flatnonzero(self.during(*span))}

    def smoothed(self):
        return replace(self, estimates=list(self.navigator.smoothed()))


def fly(chosen, seed=0, parameters=None, edit=list, **options):
    """`edit` may change the samples on their way to the Navigator. The clock starts at 0."""
    flight, notices = Flight(chosen, seed, start_ns=0), []
    settings = flight.settings().updated(parameters or {})
    navigator = Navigator(settings, on_notice=notices.append, **options)
    return Run(flight, navigator, feed(navigator, edit(flight.samples())), notices)
