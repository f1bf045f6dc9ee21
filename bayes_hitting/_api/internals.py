"""What the verdict, the plots and the command line may ask of a model beyond its public calls.

None of these changes its argument. They are functions so that users do not see them as methods.
"""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._diagnostics.fit_check import Check, check
from .._families.family import Family
from .._inference.density import Density
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.search import maximize
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._maintenance.actions import with_rate_after
from .._prediction.replicates import Replicates
from .._specification.specification import Specification
from .._warnings import without_notes
from .estimate import Estimate
from .model import Model
from .posterior import Posterior

Fit: TypeAlias = Posterior | Estimate


def specification_of(holder: Model | Fit) -> Specification:
    if isinstance(holder, Model):
        return holder._spec
    return draws_or_maximum_of(holder).spec


def draws_or_maximum_of(fit: Fit) -> Draws | PointFit:
    """Return the draws or the maximum that a fit reports, on the inner scale."""
    return fit._source


def draws_of(posterior: Posterior) -> Draws:
    return posterior._draws


def centre_of(fit: Fit) -> Array:
    """Return one value of theta that represents the fit."""
    return fit._centre()[1]


def printed_table(fit: Fit) -> pd.DataFrame:
    """Return the table of parameters as the fit prints it."""
    return fit._table


def with_family(model: Model, family: Family) -> Model:
    """Return a model of the same data, with those of the user's priors that still apply."""
    spec = model._spec.with_family(family)
    priors = {name: prior for name, prior in spec.priors.items() if name in spec.layout.names}
    return Model._from_specification(replace(spec, priors=priors))


def with_rate_term(model: Model, action: str) -> Model:
    """Return a model of the same data in which the rate of wear may change with this action."""
    return Model._from_specification(with_rate_after(model._spec, action))


def code_of(model: Model, changes: Mapping[str, object]) -> str:
    """Return the call that makes this model from the user's `data`, with some other arguments."""
    words = ["data" if model._given else "..."]  # a loaded model does not know its call
    constructor = model._spec.design.wording.constructor
    parameters = inspect.signature(getattr(Model, constructor.partition(".")[2], Model)).parameters
    for name, value in {**model._given, **changes}.items():
        if name in parameters and repr(value) != repr(parameters[name].default):
            is_literal = name != "priors" and not hasattr(value, "shape")
            words.append(f"{name}={repr(value) if is_literal else name}")
    return f"bh.{constructor}({', '.join(words)})"


def quick_mle(model: Model) -> Estimate:
    """Return the maximum-likelihood fit by Newton's method alone, as every refit finds it."""
    likelihood = likelihood_of(model._spec)
    return Estimate(PointFit(likelihood, maximize(likelihood)[0]))


def fit_check_of(fit: Fit, replicates: int, rng: np.random.Generator) -> Check:
    """Run the goodness-of-fit check on any fit, without adding to the fit's warnings."""
    simulated = Replicates(replicates, rng)
    if isinstance(fit, Estimate):
        return check(Density(likelihood_of(specification_of(fit))), None, simulated)
    checked = check(fit._draws.density, fit._draws.of_main_mode, simulated)
    return replace(checked, warnings=without_notes(fit.warnings) + checked.warnings)
