"""EXP2: two simulated robots swap places beside a parked one.

ros2 launch ccpa_ros exp2.launch.py

Add --show-args to list the arguments.
"""

from ccpa_ros.nodes.launch_description import describe


def generate_launch_description():
    return describe("exp2")
