import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.sensors.outputs.outgoing import odometry_numbers


def test_the_twist_and_its_covariance_are_in_the_body_frame():
    rng = np.random.default_rng(0)
    attitude, velocity = Rotation.from_rotvec([0.3, -0.5, 2.0]), np.array([3.0, -1.0, 0.5])
    root = 1e-3 * rng.normal(size=(9, 9))
    estimate = Estimate(**dict.fromkeys(Estimate._fields))._replace(
        velocity_map=tuple(velocity),
        orientation_xyzw=tuple(attitude.as_quat()),
        covariance=root @ root.T,
    )

    numbers = odometry_numbers(estimate, Settings())

    errors = rng.normal(size=(100_000, 9)) @ root.T
    attitudes = Rotation.from_rotvec(errors[:, 6:]) * attitude
    velocities_body = attitudes.apply(velocity + errors[:, 3:6], inverse=True)
    assert np.allclose(numbers.velocity_body, attitude.apply(velocity, inverse=True))
    sampled = np.cov(velocities_body.T)
    assert np.allclose(numbers.twist_covariance[:3, :3], sampled, atol=0.02 * sampled.max())
    sampled = np.cov(errors[:, [0, 1, 2, 6, 7, 8]].T)
    assert np.allclose(numbers.pose_covariance, sampled, atol=0.02 * sampled.max())
    assert np.linalg.eigvalsh(numbers.twist_covariance).min() > 0
