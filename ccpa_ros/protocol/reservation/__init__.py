"""Reserving space: a `claimant` has each proposal recorded by a `quorum` of witnesses."""
