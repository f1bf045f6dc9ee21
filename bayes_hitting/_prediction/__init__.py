"""What a fit predicts: effects, responses, survival, lifetimes and replicated data."""
