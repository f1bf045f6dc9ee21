"""The settings of `Model.sample`, as other calls take them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict

from ..._progress import activity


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


@contextmanager
def single_progress_line(name: str, options: SamplingOptions) -> Iterator[SamplingOptions]:
    """Show one line of progress for several fits, and yield the options for those fits."""
    with activity(name, options.get("progressbar", True)):
        yield quietly(options)


def quietly(options: SamplingOptions) -> SamplingOptions:
    """Return the same options with no progress bar."""
    quiet = options.copy()
    quiet["progressbar"] = False
    return quiet
