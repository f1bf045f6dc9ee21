"""Tests, evidence, effects, predictions and checks."""
