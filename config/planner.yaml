# Every parameter of the planner, at its default. Copy it and keep what you change.
# The key /** matches any namespace. For one robot, add a block such as /red/planner below it.
# The fleet itself (robots, obstacles, delta, timing_slack) is in the scenario file.
/**:
  ros__parameters:
    start_stopped: false        # true holds the whole fleet until /ccpa/resume

    # The connection to the robot is read at start-up. config/robots/ has one for each stack.
    state:
      type: odometry            # or pose, for geometry_msgs/PoseStamped
      topic: ""                 # under /<robot>/ unless it starts with /; empty: odom, or pose
      use_stamp: true           # false takes each message as measured when it arrives
      use_covariance: true      # false ignores the covariance in the odometry
      sigma: 0.0                # m, standard deviation of its error, beyond what it states
    frame:                      # the robot's own frame, in the fleet's
      source: fixed             # or start (at the scenario's start), or tf
      position: [0.0, 0.0, 0.0] # m
      rpy: [0.0, 0.0, 0.0]      # rad
      id: ""                    # its name; empty takes the frame_id of the state
      shared: map               # the name of the fleet's frame
      max_age: 0.0              # s after which a transform from TF is stale; 0: never
    command:
      type: pose                # or crazyflie, twist, twist_stamped
      topic: ""                 # empty: setpoint, cmd_position or cmd_vel
      rate: 50.0                # Hz
      yaw: measured             # or the heading to hold, in rad
      altitude: measured        # or the z of a planar plan, in m
      climb_speed: 0.5          # m/s, on the way to that altitude
      base: holonomic           # or differential; for twist and twist_stamped
      max_speed: 0.0            # m/s; for this and the other limits, 0 is none
      max_yaw_rate: 0.0         # rad/s
      look_ahead: 0.1           # m from the axle to the steered point
      wheel_separation: 0.0     # m
      max_wheel_speed: 0.0      # m/s at the rim
      max_yaw_acceleration: 0.0 # rad/s²; 0 derives it from the scenario's max_acceleration
      allow_reverse: false      # whether a differential drive may drive backwards
      final_heading: false      # whether to end at the heading of a goal's pose
    flight:
      # enabled: false          # take off from the ground and land; true for the type crazyflie
      ground: 0.0               # m, the z of a drone that stands on it
      patience: 10.0            # s that a leaving drone waits for a clear way down
    nav2:
      enabled: true             # serve navigate_to_pose, if nav2_msgs is installed

    # These can also be set while the node runs. The coordinator reads them too.
    protocol:
      silence_timeout: 0.0      # s without a heartbeat until a peer is lost; 0: from timing_slack
      retry_period: 0.1         # s between repeats of a message that a peer lacks
      planning_lead: 0.6        # s allowed for a negotiation among moving robots
      max_latency: 0.35         # s, the longest expected delay of a message
      max_clock_skew: 0.1       # s by which a peer's clock may be ahead
      max_attempts: 12          # aborted negotiations in a row before a goal is given up
      max_retries: 3            # failed searches or tube departures before a goal is given up
      goal_patience: 1.0        # s that a goal waits for the robot parked on it to be sent away
      recovery_delay: 3.0       # s of rest after leaving the tube; doubled each time
      hold_patience: 120.0      # s for which a robot that is held still keeps trying
      brake_time: 0.4           # s in which a robot stops, unless max_acceleration needs more
      odometry_timeout: 0.5     # s without valid odometry before a robot stops
      tube_sigmas: 6.5          # radius of the watched tube, in standard deviations
      tracking_tolerance: 0.05  # m added to that radius, or tracking_error if that is more
      tracking_lag: 0.1         # s by which a robot may run behind or ahead within the tube
      start_tolerance: 0.5      # m that a robot may be from its start
      discovery_time: 2.0       # s that a robot alone in its scenario listens for a fleet

    # The scenario sets these. A value here takes its place.
    # tuning:
    #   path_weight: 10.0
    #   miss_weight: 1000.0
    #   collision_weight: 1000000.0
    #   starts: 10
    #   max_rounds: 20
    #   time_budget: 60.0
