"""What comes out of a Navigator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..geometry.rotation import Quaternion
from ..geometry.vectors import Array, Vector

NO_BOUND_M = 1e6  # The protection radius where there is none.


class Estimate(NamedTuple):
    """The state of the base frame at one tick of the fixed rate. Every value is finite.

    `covariance` is 9 x 9 and positive definite: position, velocity, then the attitude error
    about the map's axes. `reason` is a short phrase for why `trusted` is false, else empty.
    The truth is within `protection_radius_m` even if any one beacon is wrong by any amount,
    and horizontally within `protection_radius_xy_m`.

    `trusted_xy`, `trusted_xyz` and `trusted_heading` promise the horizontal position, the whole
    position and the heading. `trusted` is those of them that `health.require_*` ask for.
    """

    stamp_ns: int
    position_map: Vector
    velocity_map: Vector
    orientation_xyzw: Quaternion
    angular_rate_body: Vector
    covariance: Array
    pe_level: float
    pe_ok: bool
    trusted: bool
    reason: str
    accel_bias_body: Vector
    gyro_bias_body: Vector
    range_bias_m: float
    protection_radius_m: float = NO_BOUND_M
    trusted_xy: bool = False
    trusted_heading: bool = False
    trusted_xyz: bool = False
    protection_radius_xy_m: float = NO_BOUND_M


class RangeRecord(NamedTuple):
    """One range as the published estimator saw it: measured minus predicted, and its variance.

    The prediction includes `own_error_m`, which the estimator has put down to this beacon.
    A difference gives a record for each of its beacons, with the other one as the `reference`.
    `range_m` is then the range that it implies at the estimated position.
    """

    stamp_ns: int
    beacon: str
    range_m: float
    innovation_m: float
    innovation_variance_m2: float
    used: bool
    own_error_m: float = 0.0
    tag: str = ""
    reference: str = ""


@dataclass(frozen=True)
class BeaconStatus:
    """How one beacon has behaved. A `suspect` one disagrees with the others, and is not used.

    `blocked_probability` is that its line of sight is blocked now. It is 0 with no position.
    """

    used: int
    rejected: int
    age_s: float
    range_m: float
    residual_m: float
    suspect: bool
    blocked_probability: float = 0.0


@dataclass(frozen=True)
class Excitation:
    """The rolling persistence of excitation.

    `weak_direction_map` is the unit vector along which motion and beacon spread are least.
    `paper_level` is the least eigenvalue of the paper's band-limited integral of r_3' r_3,
    per second of the window. `advice` says what motion would help; it is empty while `ok`.
    """

    level: float = 0.0
    ok: bool = False
    weak_direction_map: Vector = (1.0, 0.0, 0.0)
    paper_level: float = 0.0
    advice: str = "waiting for IMU samples and ranges"


@dataclass(frozen=True)
class SensorStatus:
    """How the odometry, the altitude, a tag or the moving beacons' positions have behaved.

    `drops` counts samples by the reason they were not used for. `fault` says what is wrong now.
    """

    samples: int = 0
    drops: Mapping[str, int] = field(default_factory=dict)
    fault: str = ""


@dataclass(frozen=True)
class Status:
    """A Navigator's state for people. Counts run from its creation, across restarts.

    `stage` is `waiting`, `augmented` or `refined`: whose estimate is published. `reason` and
    `advice` say why the position is not trusted and what would help; both are empty if it is.
    `error_bound_m` is the radius that holds the truth with about 99% probability.
    `imu_drops` and `range_drops` count samples by the reason they were dropped for.
    The protection radii and the `trusted` flags are the last estimate's. `range_faults` says what
    is wrong with the ranges as a whole, and what would fix it. `odometry_scale` and `range_scale`
    are the estimated ratios of what these sensors read to the truth; each is 1 where it is not
    estimated. `height_advice` names the setting that would give the height, while only the
    horizontal position is known; `advice` repeats it if the height is required.
    `tags` has an entry for each tag, if there are several.
    """

    stage: str
    trusted: bool
    reason: str
    advice: str
    error_bound_m: float
    heading_known: bool
    excitation: Excitation
    beacons: Mapping[str, BeaconStatus]
    imu_samples: int
    range_samples: int
    imu_drops: Mapping[str, int]
    range_drops: Mapping[str, int]
    restarts: int
    last_restart: str
    protection_radius_m: float = NO_BOUND_M
    range_faults: tuple[str, ...] = ()
    odometry: SensorStatus = field(default_factory=SensorStatus)
    altitude: SensorStatus = field(default_factory=SensorStatus)
    odometry_scale: float = 1.0
    range_scale: float = 1.0
    trusted_xy: bool = False
    trusted_heading: bool = False
    trusted_xyz: bool = False
    protection_radius_xy_m: float = NO_BOUND_M
    error_bound_xy_m: float = math.inf
    height_advice: str = ""
    imu_fault: str = ""
    tags: Mapping[str, SensorStatus] = field(default_factory=dict)
    beacon_positions: SensorStatus = field(default_factory=SensorStatus)
