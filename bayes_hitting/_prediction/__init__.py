"""What a fit predicts: effects, survival, new data, and whether the data agree."""
