# An omnidirectional base that takes a Twist in its body frame, tracked by motion capture.
# Not tried on hardware. For ros2_control's mecanum_drive_controller, set the type twist_stamped
# and the topic mecanum_drive_controller/reference.
/**:
  ros__parameters:
    state:
      type: pose
      topic: /mocap/<robot>/pose  # <robot> stands for the robot's name
      sigma: 0.005                # m; gives a localization_error of 2.5 cm, unless the scenario has one
    frame:
      source: fixed               # where the tracker's origin is in the scenario
      position: [0.0, 0.0, 0.0]
      rpy: [0.0, 0.0, 0.0]
    command:
      type: twist                 # /<robot>/cmd_vel
      base: holonomic
      yaw: measured               # or a heading in rad
      max_speed: 1.0              # m/s; plans keep to 80% of it
      max_yaw_rate: 1.0           # rad/s
