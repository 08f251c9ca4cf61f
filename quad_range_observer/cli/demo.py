"""`demo`: a simulated drone or rover finds itself from one beacon, with no initial guess."""

from __future__ import annotations

import argparse
import importlib.util
import math
from collections.abc import Callable
from dataclasses import replace

from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.sensors.outputs.diagnostics import (
    Diagnostic,
    Diagnostics,
    Feed,
    sensor_statuses,
)
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS

_DURATION_S = 60.0
_SPEED = 3.0
_VEHICLES = {
    "drone": (replace(SCENARIOS["drone"], imu=GRADES["industrial"]), "drone with a good MEMS IMU"),
    "rover": (SCENARIOS["wheeled"], "rover at walking speed with wheels and a compass"),
}
_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "vehicle", nargs="?", choices=_VEHICLES, default="drone", help="drone by default"
    )
    parser.add_argument("--offline", action="store_true", help="run the same flight without ROS")


def run(arguments: argparse.Namespace) -> int:
    scenario, vehicle = _VEHICLES[arguments.vehicle]
    flight = Flight(replace(scenario, duration_s=_DURATION_S))
    print(f"A simulated {vehicle}, ranges to one beacon, and no initial guess.")
    table = _Table()
    if arguments.offline:
        _fly_offline(flight, table.show)
    elif importlib.util.find_spec("rclpy") is None:
        print("ROS 2 is not installed (its wheels are for Linux x86_64): the flight runs offline.")
        _fly_offline(flight, table.show)
    else:
        from quad_range_observer.ros.demo import fly

        print(f"The real node runs beside it, over DDS on loopback, at {_SPEED:g} times real time.")
        if not fly(flight, _SPEED, table.show):
            return _INTERRUPTED
    return table.conclude()


class _Table:
    """A line for each diagnostic report."""

    def __init__(self) -> None:
        self._errors_m: list[float] = []
        self._trusted_since_s: float | None = None

    def show(self, time_s: float, error_m: float, diagnostics: list[Diagnostic]) -> None:
        excitation, estimate = diagnostics[:2]
        if not self._errors_m:
            print("pe_level says whether the motion can show the position. It must reach 1.")
            print("\n time     error  pe_level  excitation  estimate")
        self._errors_m.append(error_m)
        if estimate.values["trusted"] != "true":
            self._trusted_since_s = None
        elif self._trusted_since_s is None:
            self._trusted_since_s = time_s
        verdict = estimate.message.partition(";")[0]
        print(
            f"{time_s:3.0f} s  {error_m:6.2f} m  {float(excitation.values['pe_level']):8.2f}  "
            f"{excitation.level.name:10}  {verdict}",
            flush=True,
        )

    def conclude(self) -> int:
        if self._trusted_since_s is None:
            print("\nThe position was not trusted at the end; on this flight it should be.")
            return 1
        print(
            f"\nThe error fell from {self._errors_m[0]:.1f} m to {self._errors_m[-1]:.2f} m. "
            f"The position is trusted from {self._trusted_since_s:.0f} s on."
        )
        return 0


def _fly_offline(flight: Flight, show: Callable[[float, float, list[Diagnostic]], None]) -> None:
    navigator = Navigator(flight.settings())
    diagnostics = Diagnostics("demo")
    due_s = 1.0
    for sample in flight.samples():
        for estimate in deliver(navigator, sample):
            time_s = (estimate.stamp_ns - flight.start_ns) / 1e9
            if time_s >= due_s:
                due_s += _SPEED
                status = navigator.status()
                counts = {name: each.samples for name, each in sensor_statuses(status).items()}
                feeds = {name: Feed(name, count, 0.0) for name, count in counts.items() if count}
                report = diagnostics.report(time_s, status, navigator.settings, feeds)
                error_m = math.dist(estimate.position_map, flight.position_at(estimate.stamp_ns)[0])
                show(time_s, error_m, report)
