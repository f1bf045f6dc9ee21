"""Units that are followed in segments, as in a life test: their tables and covariate histories."""
