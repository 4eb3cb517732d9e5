"""Between transactions: the `lookout` and its `guard`, which decide when a robot brakes."""
