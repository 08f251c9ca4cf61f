# The sensors for planned_path.csv: a MEMS IMU with an absolute heading, and one beacon.
/**:
  ros__parameters:
    beacons:
      b0:
        position: [0.0, 0.0, 0.0]
    imu:
      accel_noise_density: 0.005
      gyro_noise_density: 0.0002
      accel_bias_stddev: 0.1
      gyro_bias_stddev: 0.001
      orientation_stddev: 0.01
    range:
      stddev: 0.1
      bias_stddev: 0.0
