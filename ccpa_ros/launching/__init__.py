"""Which processes make a fleet, and how to start and stop them. Imports no ROS."""
