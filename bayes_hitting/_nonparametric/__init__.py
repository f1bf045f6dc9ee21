"""The standard estimators and tests, which do not depend on the model."""
