"""A way out for a few robots that block each other, found for all of them together."""
