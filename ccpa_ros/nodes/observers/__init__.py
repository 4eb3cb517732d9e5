"""Nodes that only listen: the markers for RViz, and the monitor."""
