"""Likelihood-ratio tests, Bayes factors, and models side by side."""
