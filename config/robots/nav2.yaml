# A differential drive that Nav2's AMCL localises, with Nav2's collision monitor between the planner
# and the base, all in the namespace /<robot>. Needs tf2_ros. Not tried on hardware. See
# docs/nav2.md, and put your own base's numbers under command.
#
# The planner senses nothing. Only the collision monitor stops for people and unlisted obstacles.
/**:
  ros__parameters:
    state:
      type: odometry            # /<robot>/odom
      use_covariance: false     # it describes the wheels' drift, which AMCL corrects
      sigma: 0.03               # m; also give AMCL's worst error as the robot's localization_error
    frame:
      source: tf                # map -> odom, from /<robot>/tf or else /tf
      max_age: 1.0              # s; the robot stops if AMCL falls silent
    command:
      type: twist_stamped       # twist where Nav2's enable_stamped_cmd_vel is false
      topic: cmd_vel_smoothed   # the collision monitor's cmd_vel_in_topic
      rate: 25.0
      base: differential
      look_ahead: 0.1           # m; the planned diameter grows by twice this
      wheel_separation: 0.3     # m
      max_wheel_speed: 0.5      # m/s
      max_yaw_rate: 1.9         # rad/s
      final_heading: true       # as with Nav2, the base ends at the goal's position and heading
    protocol:
      hold_patience: 3600.0     # s for which the collision monitor may hold the robot
