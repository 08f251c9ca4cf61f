"""Estimates as text: the rows of estimate.csv, and of a TUM trajectory."""

from __future__ import annotations

from quad_range_observer.geometry.rotation import IDENTITY, Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.results import Estimate

CSV_HEADER = (
    "t,x,y,z,vx,vy,vz,qx,qy,qz,qw,"
    "cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,pe_level,pe_ok,trusted,protection_radius,"
    "trusted_xy,trusted_heading,protection_radius_xy\n"
)
# A covariance that is long and thin needs many digits to stay positive definite.
_CSV_ROW = "%s" + ",%.6f" * 6 + ",%.9f" * 4 + ",%.15g" * 6 + ",%.6g,%d,%d,%.4f,%d,%d,%.4f\n"
_TUM_ROW = "%s" + " %.6f" * 3 + " %.9f" * 4 + "\n"


def csv_row(estimate: Estimate) -> str:
    entry = estimate.covariance.item
    return _CSV_ROW % (
        format_seconds(estimate.stamp_ns),
        *estimate.position_map, *estimate.velocity_map, *estimate.orientation_xyzw,
        entry(0, 0), entry(0, 1), entry(0, 2), entry(1, 1), entry(1, 2), entry(2, 2),
        estimate.pe_level, estimate.pe_ok, estimate.trusted, estimate.protection_radius_m,
        estimate.trusted_xy, estimate.trusted_heading, estimate.protection_radius_xy_m,
    )  # fmt: skip


def tum_row(stamp_ns: int, position: Vector, orientation_xyzw: Quaternion = IDENTITY) -> str:
    return _TUM_ROW % (format_seconds(stamp_ns), *position, *orientation_xyzw)


def format_seconds(stamp_ns: int) -> str:
    """Exact, where a float would lose the nanoseconds of a Unix time."""
    whole, fraction = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' * (stamp_ns < 0)}{whole}.{fraction:09d}"
