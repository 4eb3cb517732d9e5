"""A robot's scenario keys, estimated from a log of it."""
