"""One real robot's nodes, on its own computer.

ros2 launch ccpa_ros robot.launch.py scenario:=my_fleet.yaml robot:=red params_file:=red.yaml

Add --show-args to list the arguments.
"""

from ccpa_ros.nodes.launch_description import describe


def generate_launch_description():
    return describe("robot")
