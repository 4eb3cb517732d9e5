"""Scenarios, plans and logs on disk."""
