"""What a node knows of the fleet: the `view`, made of `membership` and `ledger`."""
