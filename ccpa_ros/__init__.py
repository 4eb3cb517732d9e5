"""Multi-robot plans with a continuous-time bound on collision probability."""
