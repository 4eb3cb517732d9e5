"""Seeded families of scenarios."""
