"""Two-phase commit, between a `leader` and each `participant`, whose `proposer` votes."""
