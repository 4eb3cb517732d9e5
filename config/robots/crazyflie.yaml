# Crazyflies through Crazyswarm2, whose crazyflie_interfaces must be sourced. Name the robots as
# crazyflies.yaml does. Not tried on hardware. Crazyswarm2's simulator ignores cmd_position.
# docs/drones.md has a scenario to go with this file.
#
# 1. Put the drones on the ground below their starts, and start the planners.
# 2. Arm the drones, if they need it, and call /ccpa/resume. They take off and fly to their goals.
#    In a planar scenario they climb to the altitude below as soon as the planners start.
# 3. A goal on the ground, /<robot>/leave or Ctrl-C lands a drone. Never kill a planner in flight:
#    the firmware cuts the motors 2 s after the last setpoint.
/**:
  ros__parameters:
    start_stopped: true
    state:
      type: pose                # /<robot>/pose; 10 Hz unless firmware_logging says otherwise
      sigma: 0.01               # m; use the accuracy of your positioning
    frame:
      source: fixed             # all drones share the frame of the positioning system
    command:
      type: crazyflie           # /<robot>/cmd_position
      rate: 20.0                # Hz; all the drones on one radio share its packets
      altitude: 1.0             # m, for a planar scenario; a 3-D one plans its own
    flight:
      enabled: true
      ground: 0.0               # m, the z that a drone reports while it stands on the floor
