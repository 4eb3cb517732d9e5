# The odometry states its own covariance, so state.sigma adds nothing.
/**:
  ros__parameters:
    use_sim_time: true
    state: {type: odometry}
    frame: {source: fixed}
    command: {type: twist_stamped, max_speed: 0.7, max_yaw_rate: 3.0}
