"""The settings of `Model.sample`, as other calls take them."""

from typing import TypedDict


class SamplingOptions(TypedDict, total=False):
    """None leaves one at the default that suits the model."""

    draws: int | None
    tune: int | None
    chains: int | None
    cores: int | None
    target_accept: float | None
    nuts_sampler: str | None
    progressbar: bool
