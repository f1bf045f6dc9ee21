"""The sampler's settings: those that the user gave, and defaults that suit the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..._errors import InputError, check_choice, check_count, check_probability, shown, suggest
from ..._specification.specification import Specification
from .options import SamplingOptions

SAMPLERS = ("nutpie", "pymc")
_MOST_VALUES = 200_000_000  # which take 1.6 GB
_VALUES_BESIDE_A_DRAW = 30  # the sampler's statistics
# The samplers' options that would change what comes back, or that speak of the parameters.
_OURS = {
    "seed",
    "blocking",
    "save_warmup",
    "return_raw_trace",
    "progress_bar",
    "init_mean",
    "initvals",
    "step",
    "var_names",
    "callback",
    "discard_tuned_samples",
    "compute_convergence_checks",
    "idata_kwargs",
    "return_inferencedata",
}


@dataclass(frozen=True)
class Settings:
    rng: np.random.Generator
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float | None = None  # None leaves it to the shape of the posterior
    nuts_sampler: str = "nutpie"
    progressbar: bool = False
    cores: int | None = None
    nuts_sampler_kwargs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Specification, rng: np.random.Generator, given: SamplingOptions) -> Self:
        """Return the settings that the user gave, with the model's defaults for the rest."""
        known = list(SamplingOptions.__annotations__)
        for name in given.keys() - known:
            advice = suggest(name, known)
            raise InputError(f"{shown(name)} is not a setting of the sampler. {advice}")
        chosen = _defaults(spec)
        chosen.update({name: value for name, value in given.items() if value is not None})
        settings = cls(rng, **chosen)
        steps = settings.chains * (settings.tune + settings.draws)
        if steps > (most := _MOST_VALUES // (spec.layout.size + _VALUES_BESIDE_A_DRAW)):
            raise InputError(
                f"The chains would take {steps:,} steps in all, and the limit for this model is "
                f"{most:,}. Lower draws=, tune= or chains=."
            )
        return settings

    def __post_init__(self) -> None:
        for name, least in (("draws", 4), ("tune", 1), ("chains", 1)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", check_count("cores", self.cores))
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        check_choice("nuts_sampler", self.nuts_sampler, SAMPLERS)
        if not isinstance(self.nuts_sampler_kwargs, Mapping):
            raise InputError(
                f"nuts_sampler_kwargs= must be a dict, not {shown(self.nuts_sampler_kwargs)}."
            )
        for name in _OURS.intersection(self.nuts_sampler_kwargs):
            raise InputError(
                f"{shown(name)} cannot be passed to the sampler, which runs in whitened "
                "coordinates that sample() sets up. posterior.idata is always made, with the "
                "log-likelihood and the log priors. For full control, use to_pymc()."
            )


def _defaults(spec: Specification) -> dict[str, Any]:
    if spec.family.is_costly:
        return {"draws": 500, "tune": 200}
    # NUTS starts in whitened coordinates, so it needs little tuning unless there are groups.
    if spec.groups is not None:
        return {}
    if spec.family.can_cure:  # each draw is costly, and nearly independent
        return {"draws": 500, "tune": 150}
    if spec.family.is_curve:
        return {"tune": 150}
    # With less, a mixture's run often has a divergence, and must then be repeated.
    return {"tune": 300}
