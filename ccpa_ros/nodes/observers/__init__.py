"""Nodes that watch a fleet and plan nothing: the markers for RViz, and the monitor."""
