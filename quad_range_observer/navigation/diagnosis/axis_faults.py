"""What may be wrong with the IMU, and the ways in which its axes or the map's get reversed."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ...geometry.rotation import from_rpy, to_matrix
from ...geometry.vectors import Array, Vector, as_vector
from ..measurements.range import RANGE
from ..settings import Settings
from ..timeline.window import BEACON, DELTA_VELOCITY, Window
from .distortion import NOISE, PATH, Distortion
from .edits import flipped_imu, mirrored_map
from .hypothesis import COMMON, RARE, Culprit, Hypothesis, listed

AS_IS: Vector = (1.0, 1.0, 1.0)
_PATTERNS = [as_vector(np.array(signs)) for signs in product((1.0, -1.0), repeat=3)]
_MAPS = {
    (1.0, -1.0, -1.0): "its z axis points down",
    (1.0, -1.0, 1.0): "it is left-handed, as when x and y are exchanged or two ids are swapped",
    (1.0, 1.0, -1.0): "its z values are depths",
}
_NOISE_FACTORS = (5.0, 50.0)


def imu_faults(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    """A sensor whose axes are all reversed has one mistake, and at most two are tried.

    Signs with which the IMU would be upside down count as one more, or as too many if it is not.
    """
    force = window.steps[:, DELTA_VELOCITY].mean(axis=0)
    for factor in _NOISE_FACTORS:
        noise = Distortion(PATH, NOISE, factor)
        yield Hypothesis("the IMU is wrong", Culprit.IMU, COMMON, (noise,))
    for accel, gyro in product(_PATTERNS, repeat=2) if settings.imu.checks else ():
        counts = (signs.count(-1.0) for signs in (accel, gyro))
        if 0 < (mistakes := sum(1 if count == 3 else count for count in counts)) <= 2:
            if _is_upright(force, accel, settings):
                yield _reversed_imu(accel, gyro, mistakes * RARE, settings)
            elif not _is_upright(force, AS_IS, settings):
                yield _reversed_imu(accel, gyro, (mistakes + 1) * RARE, settings)


def map_faults(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    """A map that a turn makes its own mirror image cannot show that it is mirrored.

    Nor, in `two_d_mode`, can a path with no height show the map's z.
    """
    beacons = np.unique(window.batches[RANGE].by_link().rows[:, BEACON], axis=0)
    spread = (beacons - beacons.mean(axis=0)).T @ (beacons - beacons.mean(axis=0)) / len(beacons)
    handed = np.linalg.eigvalsh(spread[:2, :2])[0] > settings.range.stddev**2
    layered = spread[2, 2] > settings.range.stddev**2 and not settings.two_d_mode
    force = window.steps[:, DELTA_VELOCITY].mean(axis=0)
    rarity = RARE if _is_upright(force, AS_IS, settings) else 2.0 * RARE
    for signs, why in _MAPS.items():
        if settings.imu.checks and (signs[1] > 0 or handed) and (signs[2] > 0 or layered):
            yield _mirrored(signs, why, rarity)


def signs_remedy(accel: Vector, gyro: Vector, settings: Settings) -> str:
    """With the values that include what is set already."""
    changes = (
        ("imu.accel_signs", accel, settings.imu.accel_signs),
        ("imu.gyro_signs", gyro, settings.imu.gyro_signs),
    )
    return "set " + " and ".join(
        f"{name} to {listed(as_vector(np.multiply(change, now)))}"
        for name, change, now in changes
        if change != AS_IS
    )


def axes_of(sensor: str, chosen: Sequence[bool]) -> str:
    """Such as `the gyro's x and y axes`."""
    axes = [axis for axis, is_chosen in zip("xyz", chosen, strict=True) if is_chosen]
    if len(axes) == 3:
        return f"all axes of the {sensor}"
    return f"the {sensor}'s {' and '.join(axes)} {'axis' if len(axes) == 1 else 'axes'}"


def _is_upright(force_body: Array, accel: Vector, settings: Settings) -> bool:
    to_base = to_matrix(from_rpy(*settings.imu.mounting_rpy))
    return bool((to_base[2] * accel) @ to_base.T @ force_body >= 0)


def _reversed_imu(accel: Vector, gyro: Vector, rarity: float, settings: Settings) -> Hypothesis:
    parts = (("accelerometer", accel), ("gyro", gyro))
    axes = " and ".join(axes_of(k, [s < 0 for s in each]) for k, each in parts if each != AS_IS)
    advice = f"the IMU seems to be reversed in {axes}; {signs_remedy(accel, gyro, settings)}"
    return Hypothesis(
        f"the IMU is reversed in {axes}",
        Culprit.IMU,
        rarity,
        edit=flipped_imu(accel, gyro, settings.imu.mounting_rpy),
        setting="imu.gyro_signs" if accel == AS_IS else "imu.accel_signs",
        advice=lambda _: advice,
    )


def _mirrored(signs: Vector, why: str, rarity: float) -> Hypothesis:
    cause = f"the map is mirrored, because {why}"
    advice = (
        f"the map seems to be mirrored, because {why}; multiply beacons_scale by {listed(signs)}"
    )
    return Hypothesis(
        cause, Culprit.RANGES, rarity, (), mirrored_map(signs), "beacons_scale", lambda _: advice
    )
