"""Sampling by NUTS, its diagnostics, and the marginal likelihood."""
