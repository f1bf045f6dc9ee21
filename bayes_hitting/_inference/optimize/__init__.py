"""Maxima of the likelihood and of the posterior, with standard errors and profiles."""
