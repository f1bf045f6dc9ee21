"""The log-likelihood and its gradient, compiled by Numba from a family's formulas."""
