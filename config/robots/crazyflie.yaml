# Crazyflies through Crazyswarm2, whose crazyflie_interfaces must be sourced. Name the robots as
# crazyflies.yaml does. Not tried on hardware. Crazyswarm2's simulator ignores cmd_position.
#
# 1. Arm the drones, if they need it, and start the planners. Each climbs to the altitude below.
# 2. Call /ccpa/resume.
# 3. At the end call /<robot>/leave, which calls notify_setpoints_stop, and /<robot>/land at once.
#    Land before you end a planner: the firmware cuts the motors 2 s after the last setpoint.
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
