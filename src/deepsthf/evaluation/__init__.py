"""Scores against reference data."""
