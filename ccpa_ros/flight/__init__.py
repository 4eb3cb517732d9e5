"""Takes a drone from the ground to its certified plans, and back. Imports no ROS."""
