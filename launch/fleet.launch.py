"""All the robots of a scenario, simulated unless sim:=false.

ros2 launch ccpa_ros fleet.launch.py scenario:=my_fleet.yaml

Add --show-args to list the arguments.
"""

from ccpa_ros.nodes.launch_description import describe


def generate_launch_description():
    return describe("fleet")
