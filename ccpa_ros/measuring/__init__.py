"""Drives one robot through a test pattern, and keeps the log. Imports no ROS."""
