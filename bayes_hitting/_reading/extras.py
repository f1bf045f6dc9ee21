"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from .._errors import InputError


def optional_library(module: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise InputError(
            f"{what} needs the library {package}, from this package's extra 'formats'. Run "
            f"'pip install {package}', or save the table as CSV or xlsx."
        ) from None
