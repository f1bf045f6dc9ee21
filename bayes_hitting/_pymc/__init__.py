"""The model as PyMC objects that a user can inspect and extend."""

from contextlib import suppress

from .. import _compat  # before PyMC, so that ArviZ is imported quietly

_compat.number_numba_functions_apart()
with suppress(ImportError):  # it only speeds Numba up, through PyTensor's private names
    from . import numba_backend  # noqa: F401
