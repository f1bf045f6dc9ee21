"""The standard estimators and tests, which know nothing of the model."""
