# PX4 through MAVROS, which runs in the namespace /<robot>/mavros. Not tried on hardware.
# docs/drones.md has a scenario to go with this file.
#
# 1. Switch the vehicles on on the ground, below their starts, and start the planners. They stream
#    setpoints, as PX4 requires first.
# 2. Call /ccpa/resume. Arm each vehicle and switch it to OFFBOARD, before or after. It takes off,
#    and flies to its goals. In a planar scenario it first climbs to the altitude below.
# 3. A goal on the ground, /<robot>/leave or Ctrl-C lands a vehicle. Then switch it to AUTO.LAND,
#    which disarms it. If the stream ends in OFFBOARD, PX4 takes the action COM_OBL_RC_ACT after
#    COM_OF_LOSS_T: set that to Land, because a return flight is not certified.
/**:
  ros__parameters:
    start_stopped: true
    state:
      type: odometry
      topic: mavros/local_position/odom
      sigma: 0.05               # m; use the accuracy of your positioning
    frame:
      # Every vehicle calls its own frame "map", with the origin where its estimator started.
      # The axes are east, north and up, so they agree, and only the origin is needed. It is
      # taken to be on the ground, below the robot's start.
      source: start
    command:
      type: pose
      topic: mavros/setpoint_position/local
      yaw: measured             # MAVROS always commands a yaw; 0 would turn the vehicle east
      altitude: 2.0             # m, for a planar scenario; a 3-D one plans its own
    flight:
      enabled: true
      ground: 0.0               # m, the ground's z in the scenario

# A vehicle whose estimator did not start at its place in the scenario:
# /uav2/planner:
#   ros__parameters:
#     frame: {source: fixed, position: [3.0, 0.0, 0.0]}
