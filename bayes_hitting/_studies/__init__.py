"""Simulate, refit and summarise."""
