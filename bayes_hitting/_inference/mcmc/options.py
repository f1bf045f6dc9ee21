"""The settings of `Model.sample`, as other calls take them."""

from collections.abc import Mapping
from typing import Any, TypedDict


class SamplingOptions(TypedDict, total=False):
    """The sampler's options. None leaves an option at the default that suits the model."""

    draws: int | None
    tune: int | None
    chains: int | None
    cores: int | None
    target_accept: float | None
    nuts_sampler: str | None
    nuts_sampler_kwargs: Mapping[str, Any] | None
    progressbar: bool


def quietly(options: SamplingOptions) -> SamplingOptions:
    """Return the same options with no progress bar."""
    quiet = options.copy()
    quiet["progressbar"] = False
    return quiet
