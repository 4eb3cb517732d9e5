"""The protocol that keeps a running fleet on certified plans. See docs/faults.md."""
