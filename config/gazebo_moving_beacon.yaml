# For the flying beacon of worlds/multicopter.sdf. sim_range follows its topic too.
/**:
  ros__parameters:
    tf_child: base_link
    imu:
      orientation: absolute
      orientation_stddev: 0.001
      accel_bias_stddev: 0.05
      gyro_bias_stddev: 0.001
    beacons:
      flyer:
        topic: flyer/odometry
