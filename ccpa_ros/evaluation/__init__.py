"""Monte Carlo, fitting, plots and the paper's experiments."""
