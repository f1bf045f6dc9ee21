"""The default priors, and the checks on those that users give; see docs/priors.md."""

import re
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, shown, suggest
from .._laws.numerics import Array
from .layout import Layout
from .specification import Specification

GROUP_SPREAD_SCALE = 0.5  # of the half-normal on a spread between groups
# All distributions of a PreliZ family share one compiled function, and its input buffers.
_PRELIZ_LOCK = threading.Lock()


@dataclass(frozen=True)
class Normal:
    """A normal prior on a coordinate, whose mean may follow an earlier coordinate."""

    mean: float
    sd: float
    follows: str | None = None


_DEFAULTS = {
    "mu1": Normal(0.0, 1.5),
    "var1": Normal(np.log(1 / 4), 2.0, "mu1"),
    "k": Normal(np.log(1 / 4), 2.0),
    "mu2": Normal(0.0, 1.0, "mu1"),
    "var2": Normal(0.0, 1.5, "var1"),
}


def normal_priors(spec: Specification) -> dict[str, Normal]:
    """The defaults in force for base parameters and coefficients, on the inner scale."""
    priors = {}
    for name in (*spec.layout.base, *spec.layout.coefficients):
        if name not in spec.priors:
            prior = _DEFAULTS.get(name, Normal(0.0, 1.0))
            priors[name] = Normal(prior.mean, prior.sd * spec.widths.get(name, 1), prior.follows)
    return priors


def group_spread_scale(spec: Specification, name: str) -> float:
    return GROUP_SPREAD_SCALE * spec.widths.get(name, 1)


def median_factor(layout: Layout, name: str, prior: Normal) -> float:
    """A base prior's median in the user's units, over the parameter that it follows."""
    followed = layout.log_unit(prior.follows) if prior.follows else 0.0
    return float(np.exp(prior.mean + layout.log_unit(name) - followed))


def describe(spec: Specification) -> pd.Series:
    """Each free parameter's prior, in the user's units."""
    layout, normals = spec.layout, normal_priors(spec)
    lines = {}
    for name in layout.names:
        if name in spec.priors:
            plain = re.sub(r"\x1b\[\d+m|\n", "", str(spec.priors[name]))
            lines[name] = f"{plain} (yours)"
        elif name in layout.coefficients:
            lines[name] = f"Normal(0, sd={layout.to_user(name, normals[name].sd):.3g})"
        elif name in layout.base:
            prior = normals[name]
            median = f"{median_factor(layout, name, prior):.3g}"
            if prior.follows:
                median = prior.follows if median == "1" else f"{median} * {prior.follows}"
            lines[name] = f"LogNormal(median={median}, sd of log={prior.sd:g})"
        else:
            lines[name] = f"HalfNormal({group_spread_scale(spec, name):g})"
    return pd.Series(lines, name="prior")


def checked_priors(priors: Any, layout: Layout) -> dict[str, Any]:
    """Copies of the user's priors, each proper and with the support that its parameter needs."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be a dict such as {{'mu1': pz.LogNormal(0, 1)}}, not {shown(priors)}."
        )
    checked = {}
    for name, prior in priors.items():
        if name not in layout.names:
            tied = "is tied to others in" if name in layout.parameters else "is not a parameter of"
            raise InputError(
                f"A prior was given for {shown(name)}, which {tied} this model. "
                + suggest(name, layout.names)
            )
        checked[name] = _checked(name, prior, positive=name not in layout.coefficients)
    return checked


def _checked(name: str, prior: Any, positive: bool) -> Any:
    if not type(prior).__module__.startswith("preliz.") or not hasattr(prior, "is_frozen"):
        raise InputError(
            f"The prior for {shown(name)} must be a proper PreliZ distribution such as "
            f"pz.LogNormal(0, 1), not {shown(prior)}. An improper (flat) prior is not taken."
        )
    if not prior.is_frozen:
        raise InputError(f"The prior for {shown(name)} has no parameter values. Give them all.")
    if prior.kind != "continuous" or type(prior).__name__ in ("Censored", "Hurdle"):
        raise InputError(f"The prior for {shown(name)} must be continuous, with no point mass.")
    proper = all(np.size(value) == 1 for value in prior.params) or type(prior).__name__ == "Mixture"
    if proper:
        prior = prior_from_record(prior_record(prior))
        # PreliZ compiles each function at its first call, with PyTensor's notices on the way.
        with warnings.catch_warnings(action="ignore"):
            quartiles = quantiles(prior, np.array([0.25, 0.5, 0.75]))
            proper = bool(np.isfinite(quartiles + log_density(prior, quartiles)).all())
    if not proper:
        raise InputError(
            f"The prior for {shown(name)} is improper, invalid or not scalar. Give one "
            "distribution with finite parameters: a Bayes factor needs a proper prior."
        )
    if positive and support(prior)[0] < 0:
        raise InputError(
            f"The prior for {shown(name)} has mass below zero, but {name} is positive. Use a "
            "positive family such as pz.LogNormal or pz.Gamma, or pz.Truncated(prior, lower=0)."
        )
    return prior


def log_density(prior: Any, values: Array) -> Array:
    with _PRELIZ_LOCK:
        return np.array(prior.logpdf(values), dtype=float)


def quantiles(prior: Any, shares: Array) -> Array:
    # PreliZ compiles a function at its first call, with notices, and again for a single value.
    with _PRELIZ_LOCK, warnings.catch_warnings(action="ignore"):
        found = np.array(prior.ppf(np.append(shares, [0.5, 0.5])), dtype=float)
    return found[:-2].reshape(np.shape(shares))


def support(prior: Any) -> tuple[float, float]:
    lower, upper = map(float, prior.support)
    if type(prior).__name__ == "Truncated":
        inner = support(prior.dist)
        return max(lower, inner[0]), min(upper, inner[1])
    if type(prior).__name__ == "Mixture":
        lowers, uppers = zip(*map(support, prior.dist), strict=True)
        return min(lowers), max(uppers)
    return lower, upper


def prior_record(prior: Any) -> dict[str, Any]:
    """A PreliZ distribution as plain data."""
    family = type(prior).__name__
    if family == "Mixture":
        parts = [prior_record(part) for part in prior.dist]
        return {"family": family, "parts": parts, "weights": list(map(float, prior.weights))}
    if family == "Truncated":
        bounds = {"lower": float(prior.lower), "upper": float(prior.upper)}
        return {"family": family, "parts": [prior_record(prior.dist)], "parameters": bounds}
    values = (np.asarray(value, dtype=float).item() for value in prior.params)
    return {"family": family, "parameters": dict(zip(prior.param_names, values, strict=True))}


def prior_from_record(record: Mapping[str, Any]) -> Any:
    """Rebuild a distribution. Only PreliZ's own families can be named, so no other code runs."""
    from .. import _compat  # noqa: F401  (PreliZ may import ArviZ)

    # isort: split
    import preliz as pz

    parts = [prior_from_record(part) for part in record.get("parts", [])]
    if record["family"] == "Mixture":
        return pz.Mixture(parts, [float(weight) for weight in record["weights"]])
    families = {family.__name__: family for family in pz.distributions.all_continuous}
    families["Truncated"] = pz.Truncated
    if record["family"] not in families:
        raise InputError(f"{shown(record['family'])} is not a continuous PreliZ distribution.")
    parameters = {name: float(value) for name, value in record["parameters"].items()}
    return families[record["family"]](
        *parts, *map(float, record.get("positional", [])), **parameters
    )
