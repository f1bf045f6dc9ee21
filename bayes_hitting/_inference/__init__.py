"""The compiled likelihood, optimisation, NUTS and storage."""
