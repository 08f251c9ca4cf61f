# For worlds/classic_rover.world. Give it after gazebo.yaml.
/**:
  ros__parameters:
    two_d_mode: true
    height: 0.1  # that of the axle
    odometry:
      topic: odom
      stddev: 0.02
