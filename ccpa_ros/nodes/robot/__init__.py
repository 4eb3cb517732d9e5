"""A planner's wires to its robot: state in, commands out."""
