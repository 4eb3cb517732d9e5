# ros2_control's diff_drive_controller, in the namespace /<robot>. Not tried on hardware.
# The controller stops when a command's stamp is 0.5 s old, so keep the clocks together.
# Give the scenario its linear.x.max_acceleration as max_acceleration. If it also has an
# angular.z.max_acceleration, give that as command.max_yaw_acceleration.
/**:
  ros__parameters:
    state:
      type: odometry
      topic: diff_drive_controller/odom
      sigma: 0.02               # m; gives a localization_error of 0.1 m, which must cover all drift
    frame:
      source: start             # or tf, with a localiser that publishes map -> odom
    command:
      type: twist_stamped
      topic: diff_drive_controller/cmd_vel
      base: differential
      look_ahead: 0.2           # m; the planned diameter grows by twice this
      wheel_separation: 0.4     # m, as in the controller's parameters
      max_wheel_speed: 1.0      # m/s: the wheel's radius times its top rate
      max_yaw_rate: 2.0         # rad/s: no more than the controller's angular.z.max_velocity
