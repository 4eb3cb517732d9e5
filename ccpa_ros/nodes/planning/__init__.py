"""The planner node, and its ways of taking goals."""
