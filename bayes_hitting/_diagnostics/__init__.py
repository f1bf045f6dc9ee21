"""Goodness of fit: residuals, and the tests that are built on them."""
