"""The verdict on maintained units: whether a service removes wear, or changes its rate."""
