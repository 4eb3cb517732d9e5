"""EXP3: simulated robots with random gains cross a circle.

ros2 launch ccpa_ros exp3.launch.py robots:=7 seed:=3

Add --show-args to list the arguments.
"""

from ccpa_ros.nodes.launch_description import describe


def generate_launch_description():
    return describe("exp3")
