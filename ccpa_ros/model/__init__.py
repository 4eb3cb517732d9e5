"""Plants, plans, moments and the world, as immutable values."""
