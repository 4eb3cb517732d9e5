/**:
  ros__parameters:
    use_sim_time: true
    state: {type: odometry}
    frame: {source: fixed}
    command:
      type: twist_stamped
      base: differential
      look_ahead: 0.3
      max_speed: 0.7
      max_yaw_rate: 3.0
      max_yaw_acceleration: 3.2
