"""Errors with no initial guess, compared with other filters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import median

from benchmarks import contenders
from benchmarks.tables import Row, Section
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

_PAPER, _DRONE = SCENARIOS["paper"], SCENARIOS["drone"]
CASES = {
    "paper's path, ideal IMU": replace(_PAPER, imu=GRADES["ideal"]),
    "paper's path, MEMS IMU": _PAPER,
    "drone, tactical IMU": replace(_DRONE, imu=GRADES["tactical"]),
    "drone, MEMS IMU": _DRONE,
    "drone, MEMS IMU, 5% outliers": replace(_DRONE, ranges=RangeErrors(outlier_share=0.05)),
    "drone, MEMS IMU, 4 beacons": replace(_DRONE, beacons=beacons_around(_DRONE.motion, 4)),
}
CONTENDERS: dict[str, Callable[[Flight], contenders.Trajectory]] = {
    "paper's filter": contenders.paper_filter,
    "EKF": contenders.ekf_without_guess,
    "EKF told its start": contenders.ekf_from_true_start,
    "`augmented`": partial(contenders.ours, estimator="augmented"),
    "`refined`": partial(contenders.ours, estimator="refined"),
    "ideal EKF": contenders.ideal_ekf,
}
_TIMES_THE_LIMIT = 1.3


def run(quick: bool) -> Section:
    seeds = range(1 if quick else 5)
    with ProcessPoolExecutor() as pool:
        pending = {case: pool.map(partial(_errors_m, case), seeds) for case in CASES}
        runs = {case: list(results) for case, results in pending.items()}
    grid, ratios = [["flight", *CONTENDERS]], {}
    for case, results in runs.items():
        errors_m = {name: [result[name] for result in results] for name in results[0]}
        grid.append([case, *(_cell(errors_m.get(name, ())) for name in CONTENDERS)])
        ratios[case] = median(errors_m["`refined`"]) / median(errors_m["ideal EKF"])
    rows = [
        Row(
            f"`refined` compared with the ideal EKF: {case}",
            f"{ratio:.2f} times",
            f"at most {_TIMES_THE_LIMIT:g} times",
            ratio <= _TIMES_THE_LIMIT,
        )
        for case, ratio in ratios.items()
    ]
    return Section(
        f"Position RMSE in metres over the second half, median (worst) of {len(seeds)} seeds. "
        "Unless stated there is one beacon and no initial guess. All get the same samples and "
        "the IMU's quaternion. The paper's filter has the paper's tuning and takes one beacon "
        "only; the others are told the true noise levels. The rivals' outliers are removed for "
        "them. The EKF starts on a point that fits the first ranges. The ideal EKF is the same, "
        "linearised about the true path: about the best that a filter can do. It is no strict "
        "bound, since its 15 states leave out the quaternion's slow error.",
        rows,
        grid,
    )


def _errors_m(case: str, seed: int) -> dict[str, float]:
    flight = Flight(CASES[case], seed)
    return {
        name: estimate(flight).rmse_m(flight)
        for name, estimate in CONTENDERS.items()
        if estimate is not contenders.paper_filter or len(flight.scenario.beacons) == 1
    }


def _cell(errors_m: Sequence[float]) -> str:
    if not errors_m:
        return "-"
    digits = 3 if median(errors_m) < 0.1 else 2 if median(errors_m) < 10 else 1
    return f"{median(errors_m):.{digits}f} ({max(errors_m):.{digits}f})"
