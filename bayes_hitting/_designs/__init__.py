"""How the rows came to be in the data: each design's likelihood, simulator and estimators."""
