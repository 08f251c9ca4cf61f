# For the worlds in worlds/. The beacons come from gazebo_one_beacon.csv or
# gazebo_four_beacons.csv.

# The observer. sim_range reads range.stddev and range.antenna_offset from here too.
/**:
  ros__parameters:
    gravity: 9.80665              # as the worlds state it; Gazebo's default is 9.8
    tf_child: base_link           # these vehicles broadcast no odom -> base_link
    imu:
      orientation: absolute
      orientation_stddev: 0.001   # Gazebo adds no noise to the quaternion
      accel_noise_density: 0.005  # the worlds' stddev over the root of 100 Hz
      gyro_noise_density: 0.0002
      accel_bias_stddev: 0.05
      gyro_bias_stddev: 0.001
    range:
      stddev: 0.1
      bias_stddev: 0.0

/**/sim_range:
  ros__parameters:
    rate: 20.0
    outlier_share: 0.02
    dropout_share: 0.05
    reach: 60.0
