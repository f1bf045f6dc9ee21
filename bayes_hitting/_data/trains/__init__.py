"""Whole trains of events: from a recording to its trials, intervals and pairs."""
