"""The physics and the bookkeeping behind the simulator node. Imports no ROS, and no plans."""
