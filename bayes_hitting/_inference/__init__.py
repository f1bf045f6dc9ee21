"""The posterior density, maximization, and sampling by NUTS."""
