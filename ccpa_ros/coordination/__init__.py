"""Auction, priorities and commit, as state machines with no I/O and no clock."""
