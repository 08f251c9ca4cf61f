# The observer as the absolute position of a robot_localization filter. Give this file to both
# nodes, and add your beacons and sensors. The filter then owns map -> odom.
# Both nodes listen on set_pose, where a hint for the observer would overwrite the filter's state.
# So start ekf_node with: -r __node:=ekf_map -r set_pose:=ekf_map/set_pose
quad_range_observer:
  ros__parameters:
    publish_tf: false
    odometry: {topic: wheel/odometry}
    # The filter takes each pose as independent, and so would come to believe an unknown heading.
    health: {require_heading: true}

ekf_map:
  ros__parameters:
    frequency: 30.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    transform_time_offset: 0.1  # s; without it, a lookup at the newest odometry's stamp fails

    # Wheel odometry: forward and sideways speed, and the rate of turn.
    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    # The observer's trusted poses. It has used the IMU already, so do not add that.
    # With health.require_height false, turn z (the third entry) off.
    pose0: quad_range_observer/pose
    pose0_config: [true,  true,  true,
                   true,  true,  true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    # No rejection threshold: the observer jumps when it finds itself, and that must get through.
