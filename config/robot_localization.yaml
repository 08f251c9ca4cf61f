# The observer as the absolute position of a robot_localization filter. Give this file to both
# nodes, and add your beacons and sensors. The filter then owns map -> odom.
quad_range_observer:
  ros__parameters:
    publish_tf: false

ekf_map:
  ros__parameters:
    frequency: 30.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # Wheel odometry: forward and sideways speed, and the rate of turn.
    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    # The observer: position and orientation. It has used the IMU already, so do not add that.
    odom1: quad_range_observer/odometry
    odom1_config: [true,  true,  true,
                   true,  true,  true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom1_differential: false
    # No rejection threshold: the observer jumps when it finds itself, and that must get through.
