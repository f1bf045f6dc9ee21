"""Simulated studies: power, sample size, and the recovery of known parameters."""
