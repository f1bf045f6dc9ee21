"""Nonparametric tests and estimates for spike trains, from their counts in bins."""
