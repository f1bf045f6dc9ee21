"""Simulation studies of recovery and power, and the screening of many units."""
