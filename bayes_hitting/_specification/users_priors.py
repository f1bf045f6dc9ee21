"""The PreliZ priors that users give: checked, evaluated, and stored as plain data."""

import re
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._errors import InputError, shown, suggest
from .._families.parameters import Link
from .._laws.numerics import Array
from .layout import Layout

# All distributions of a PreliZ family share one compiled function, and its input buffers.
_PRELIZ_LOCK = threading.Lock()


@dataclass(frozen=True)
class UsersPrior:
    distribution: Any

    @property
    def kind(self) -> str:
        return type(self.distribution).__name__

    @property
    def record(self) -> dict[str, Any]:
        return prior_record(self.distribution)

    @property
    def parts(self) -> list["UsersPrior"]:
        """The components of a mixture, or the distribution that is truncated."""
        inner = getattr(self.distribution, "dist", [])
        return list(map(UsersPrior, inner if isinstance(inner, list | tuple) else [inner]))

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = map(float, self.distribution.support)
        if not self.parts:
            return lower, upper
        lowers, uppers = zip(*(part.support for part in self.parts), strict=True)
        return max(lower, min(lowers)), min(upper, max(uppers))

    def log_density(self, values: Array) -> Array:
        """Return the log density.

        Mixtures are summed here, because PreliZ 0.24 averages the logs of their components.
        """
        lower, upper = self.support
        if self.kind == "Mixture":
            parts = zip(self.distribution.weights, self.parts, strict=True)
            return np.logaddexp.reduce([np.log(w) + part.log_density(values) for w, part in parts])
        if self.kind == "Truncated":
            found = self.parts[0].log_density(values) - self.log_mass_kept
        else:
            with _PRELIZ_LOCK, warnings.catch_warnings(action="ignore"):  # see `quantiles`
                found = np.array(self.distribution.logpdf(values.ravel())).reshape(values.shape)
        return np.where((values < lower) | (values > upper), -np.inf, found)

    @cached_property
    def log_mass_kept(self) -> float:
        """The log of the probability that a truncation keeps."""
        ends = np.array([self.distribution.lower, self.distribution.upper], dtype=float)
        with _PRELIZ_LOCK, warnings.catch_warnings(action="ignore"):
            below = np.where(np.isinf(ends), ends > 0, self.distribution.dist.cdf(ends))
            return float(np.log(below[1] - below[0]))

    def quantiles(self, probabilities: Array) -> Array:
        # PreliZ compiles a function at its first call, with notices, and again for a single value.
        with _PRELIZ_LOCK, warnings.catch_warnings(action="ignore"):
            found = np.array(
                self.distribution.ppf(np.append(probabilities, [0.5, 0.5])), dtype=float
            )
        return found[:-2].reshape(np.shape(probabilities))

    def __str__(self) -> str:
        return re.sub(r"\x1b\[\d+m|\n", "", str(self.distribution)) + " (yours)"


class LostPrior(UsersPrior):
    """A saved prior that the installed PreliZ cannot rebuild. Its `distribution` is its record."""

    @property
    def record(self) -> dict[str, Any]:
        return dict(self.distribution)

    @property
    def parts(self) -> list[UsersPrior]:
        self._refuse()

    @property
    def support(self) -> tuple[float, float]:
        self._refuse()

    def quantiles(self, probabilities: Array) -> Array:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"This needs the saved prior {self}. The draws are whole; to use the prior again, "
            "install the PreliZ that the fit was made with."
        )

    def __str__(self) -> str:
        return f"{shown(self.record['family'])}, which the installed PreliZ cannot rebuild"


def checked_priors(priors: Any, layout: Layout) -> dict[str, UsersPrior]:
    """Return copies of the user's priors, each checked to be proper and of the right support."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors= must be a dict such as {{'mu1': pz.LogNormal(0, 1)}}, not {shown(priors)}."
        )
    checked = {}
    for name, prior in priors.items():
        if name not in layout.names:
            if name in layout.listed:
                tied = "is tied to others in"
            else:
                tied = "is not a parameter of"
            raise InputError(
                f"A prior was given for {shown(name)}, which {tied} this model. "
                + suggest(name, layout.names)
            )
        if layout.family.is_curve and name in layout.family.drift_ratios:
            raise InputError(
                f"A prior was given for {shown(name)}, but a curve's windows share one prior. Give "
                "edges of your own, as response=[...], to set a prior for each window."
            )
        checked[name] = _checked(name, prior)
        if name not in layout.coefficients:
            _check_support(name, checked[name], layout.link(name))
    return checked


def _checked(name: str, prior: Any) -> UsersPrior:
    if not type(prior).__module__.startswith("preliz.") or not hasattr(prior, "is_frozen"):
        raise InputError(
            f"The prior for {shown(name)} must be a proper PreliZ distribution such as "
            f"pz.LogNormal(0, 1), not {shown(prior)}. PreliZ has PyMC's distributions under the "
            "same names."
        )
    if not prior.is_frozen:
        raise InputError(f"The prior for {shown(name)} has no parameter values. Give them all.")
    if prior.kind != "continuous" or type(prior).__name__ in ("Censored", "Hurdle"):
        raise InputError(f"The prior for {shown(name)} must be continuous, with no point mass.")
    proper = all(np.size(value) == 1 for value in prior.params) or type(prior).__name__ == "Mixture"
    if proper:
        prior = UsersPrior(prior_from_record(prior_record(prior)))
        with warnings.catch_warnings(action="ignore"):
            quartiles = prior.quantiles(np.array([0.25, 0.5, 0.75]))
            proper = bool(np.isfinite(quartiles + prior.log_density(quartiles)).all())
    if not proper:
        raise InputError(
            f"The prior for {shown(name)} is improper, invalid or not scalar. Give one "
            "distribution with finite parameters: a Bayes factor needs a proper prior."
        )
    return prior


def _check_support(name: str, prior: UsersPrior, link: Link) -> None:
    if prior.support[1] > link.upper:
        raise InputError(
            f"The prior for {shown(name)} has mass above {link.upper:g}. Use a pz.Beta."
        )
    if prior.support[0] < link.lower:
        raise InputError(
            f"The prior for {shown(name)} has mass below zero, but {name} is positive. Use a "
            "positive family such as pz.LogNormal or pz.Gamma, or pz.Truncated(prior, lower=0)."
        )


def prior_record(prior: Any) -> dict[str, Any]:
    """Return a PreliZ distribution as plain data."""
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
    positional = map(float, record.get("positional", []))
    return families[record["family"]](*parts, *positional, **parameters)


def restored_prior(record: Mapping[str, Any]) -> UsersPrior:
    try:
        return UsersPrior(prior_from_record(record))
    except (InputError, TypeError):  # its family is gone, or has other parameters now
        return LostPrior(record)
