"""EXP1: two simulated robots whose paths cross.

ros2 launch ccpa_ros exp1.launch.py coordination:=priority

Add --show-args to list the arguments.
"""

from ccpa_ros.nodes.launch_description import describe


def generate_launch_description():
    return describe("exp1")
