"""What `plots` draws, and the numbers behind it."""
