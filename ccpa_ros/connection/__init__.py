"""The maths between a plan and a real robot: frames, sampling and drive laws. Imports no ROS."""
