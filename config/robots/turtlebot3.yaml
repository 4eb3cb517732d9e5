# TurtleBot 3 Burger, brought up in the namespace /<robot>. Not tried on hardware.
# In the scenario give the body's diameter about the axle's middle (0.21 m) and criterion: tube, and
# paste in what ccpa fit prints.
#
# The base keeps its last velocity for ever. The planner sends zero when it ends, but cannot if it
# is killed or cut off, so run it on the robot.
/**:
  ros__parameters:
    state:
      type: odometry            # /<robot>/odom
    frame:
      # Odometry counts from where the robot was switched on, and drifts. The scenario's
      # localization_error must cover that. For more than a short trial, start from nav2.yaml.
      source: start
    command:
      type: twist_stamped       # /<robot>/cmd_vel; twist where enable_stamped_cmd_vel is false
      rate: 25.0
      base: differential
      look_ahead: 0.1           # m; the planned diameter grows by twice this
      wheel_separation: 0.16    # m; a Waffle has 0.287
      max_wheel_speed: 0.22     # m/s; a Waffle has 0.26
      max_yaw_rate: 2.84        # rad/s; a Waffle has 1.82

# A robot that was not switched on facing along x:
# /tb2/planner:
#   ros__parameters:
#     frame: {rpy: [0.0, 0.0, 3.1416]}
