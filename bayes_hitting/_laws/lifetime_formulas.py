"""The terms of Weibull and lognormal lifetimes, with their derivatives in the log-parameters.

The parameters are the scale, the shape or the sd of the log, and the scale after the intervention.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from .formulas import ROOT_2PI, mills
from .ops import Value, exp, larger, log, smaller, where
from .terms import Formula, Formulas, Term

LEAST_AGE = 1e-300  # in units of the scale; it stands in for 0
_LARGEST_EXPONENT = 600.0
_LOG_ROOT_2PI = math.log(ROOT_2PI)

# Takes the log of the age in units of the scale, and the second parameter. Returns the log survival
# or the log density of the log age, and then its derivatives in the logs of both.
_OfAge: TypeAlias = Callable[[Value, Value], tuple[Value, Value, Value]]


def _weibull_survival(log_age: Value, shape: Value) -> tuple[Value, Value, Value]:
    z = shape * log_age
    hazard = exp(smaller(z, _LARGEST_EXPONENT))
    return -hazard, -hazard * shape, -hazard * z


def _weibull_density(log_age: Value, shape: Value) -> tuple[Value, Value, Value]:
    z = shape * log_age
    hazard = exp(smaller(z, _LARGEST_EXPONENT))
    return log(shape) + z - hazard, (1 - hazard) * shape, 1 + (1 - hazard) * z


def _lognormal_survival(log_age: Value, sd: Value) -> tuple[Value, Value, Value]:
    z = log_age / sd
    is_late = z > 0
    ratio = mills(where(is_late, z, -z))
    log_density = -0.5 * z * z - _LOG_ROOT_2PI
    density = exp(log_density)
    # In the right tail survival is the density times Mills' ratio, whose log does not underflow.
    factor = where(is_late, ratio, 1 - density * ratio)
    hazard = where(is_late, 1.0, density) / factor
    return log(factor) + where(is_late, log_density, 0.0), -hazard / sd, hazard * z


def _lognormal_density(log_age: Value, sd: Value) -> tuple[Value, Value, Value]:
    z = log_age / sd
    return -0.5 * z * z - _LOG_ROOT_2PI - log(sd), -z / sd, z * z - 1


def _formula(of_age: _OfAge, term: Term) -> Formula:
    ends_before = float(term is Term.EVENT_BEFORE)
    ends_after = float(term is Term.EVENT_AFTER)
    ends = ends_before + ends_after
    is_treated = float(term in (Term.EVENT_AFTER, Term.SURVIVAL_AFTER))

    def formula(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
        scale, second, scale_after = parameters
        before = s / scale
        after = is_treated * r / scale_after
        age = larger(before + after, LEAST_AGE)
        log_age = log(age)
        value, by_age, by_second = of_age(log_age, second)
        if ends:  # from the density of the log age to that of the time
            value = value - log_age - log(ends_before * scale + ends_after * scale_after)
            by_age = by_age - 1
        by_scale = -by_age * (before / age) - ends_before
        return value, by_scale, by_second, -by_age * (after / age) - ends_after

    formula.__qualname__ = f"{of_age.__qualname__}_{term.name}"  # Numba tells them apart by name
    return formula


def _no_mean_lifetime(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    """Return NaN: only the stationary design needs the mean, and it refuses these families."""
    return math.nan * parameters[0], 0.0, 0.0, 0.0


def _formulas(density: _OfAge, survival: _OfAge) -> Formulas:
    return Formulas(
        event_after=_formula(density, Term.EVENT_AFTER),
        survival_after=_formula(survival, Term.SURVIVAL_AFTER),
        event_before=_formula(density, Term.EVENT_BEFORE),
        survival_before=_formula(survival, Term.SURVIVAL_BEFORE),
        mean_lifetime=_no_mean_lifetime,
    )


WEIBULL = _formulas(_weibull_density, _weibull_survival)
LOGNORMAL = _formulas(_lognormal_density, _lognormal_survival)
