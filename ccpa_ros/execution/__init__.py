"""One robot's committed motion: its course, its stops, and the watch on its tube."""
