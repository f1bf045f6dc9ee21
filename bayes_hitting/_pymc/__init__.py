"""The model as PyMC objects that a user can inspect and extend."""

from .. import _compat  # noqa: F401  (before PyMC, so that ArviZ is imported quietly)
