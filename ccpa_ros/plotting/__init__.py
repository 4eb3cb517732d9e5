"""Figures and animations of plans."""
