# PX4 through MAVROS, which runs in the namespace /<robot>/mavros. Not tried on hardware.
#
# 1. Start the planners. They stream setpoints that hold the position, as PX4 requires first.
# 2. Arm each vehicle and switch it to OFFBOARD. It climbs to the altitude below.
# 3. Call /ccpa/resume.
# 4. At the end switch to a landing mode, and call /<robot>/leave. If the stream ends in OFFBOARD,
#    PX4 takes its fail-safe action after COM_OF_LOSS_T.
/**:
  ros__parameters:
    start_stopped: true
    state:
      type: odometry
      topic: mavros/local_position/odom
      sigma: 0.05               # m; use the accuracy of your positioning
    frame:
      # Every vehicle calls its own frame "map", with the origin where its estimator started.
      # The axes are east, north and up, so they agree, and only the origin is needed.
      source: start
    command:
      type: pose
      topic: mavros/setpoint_position/local
      yaw: measured             # MAVROS always commands a yaw; 0 would turn the vehicle east
      altitude: 2.0             # m, for a planar scenario; a 3-D one plans its own

# A vehicle whose estimator did not start at its place in the scenario:
# /uav2/planner:
#   ros__parameters:
#     frame: {source: fixed, position: [3.0, 0.0, 0.0]}
