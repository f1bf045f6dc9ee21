"""Whole spike trains around a stimulus: their tables, tests, model and plots."""
