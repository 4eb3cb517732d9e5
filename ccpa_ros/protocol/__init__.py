"""The commit protocol of a live fleet, as state machines with no I/O and no clock."""
