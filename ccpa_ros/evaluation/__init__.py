"""Monte Carlo runs of a plan."""
