"""Whole trains of events: from a recording to trials, their intervals, and the shift test."""
