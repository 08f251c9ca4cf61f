"""Simulated samples as the messages that a driver would send."""

from __future__ import annotations

from sensor_msgs.msg import Imu, Range

from quad_range_observer.navigation.samples import ImuSample, RangeSample
from quad_range_observer.sensors.outputs.outgoing import stamp_fields


def imu_message(sample: ImuSample, frame: str) -> Imu:
    message = Imu()
    message.header.stamp.sec, message.header.stamp.nanosec = stamp_fields(sample.stamp_ns)
    message.header.frame_id = frame
    force, rate, turn = message.linear_acceleration, message.angular_velocity, message.orientation
    force.x, force.y, force.z = sample.specific_force_body
    rate.x, rate.y, rate.z = sample.angular_rate_body
    if sample.orientation_xyzw is None:
        message.orientation_covariance[0] = -1.0
    else:
        turn.x, turn.y, turn.z, turn.w = sample.orientation_xyzw
    return message


def range_message(sample: RangeSample) -> Range:
    """Its limits stay 0 and 0, which means none."""
    message = Range(range=sample.range_m)
    message.header.stamp.sec, message.header.stamp.nanosec = stamp_fields(sample.stamp_ns)
    message.header.frame_id = sample.beacon
    return message
