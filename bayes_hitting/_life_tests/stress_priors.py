"""The default priors of segments, whose stresses may change a life by many powers of ten.

A term such as a square is nearly a multiple of the terms before it, and how nearly depends on the
stress's unit. So its prior is on what it adds to those terms at the tested stresses.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.rows import Rows
from .._families.parameters import Normal, Uniform
from .._laws.numerics import Array
from .._specification.covariates import Covariates
from .._specification.formula import bare_name
from .._specification.specification import Specification
from .segments import Segments

_SPEED_SD = 5.0  # on the log scale; under heavy censoring most units far outlive the test
_SD_PER_SPREAD = 5.0  # of a coefficient, for a change of one standard deviation in its column
_SD_OF_INDICATOR = 2.5
_EXPONENT_SD = 20.0
# For coefficients with a physical meaning: an energy in eV, and a power law's exponent.
_SD_OF_FUNCTION = {
    "arrhenius": 1.5,
    "log": _EXPONENT_SD,
    "log2": _EXPONENT_SD * np.log(2),
    "log10": _EXPONENT_SD * np.log(10),
}
_ONE_CALL = re.compile(r"(?:np\.)?(\w+)\([^:]*\)")
_UNCORRELATED = 1e-9


class StressPriors(NamedTuple):
    """The default priors' constants, which a saved fit keeps. Coefficients are standardized."""

    speed_sd: float
    coefficient_sds: Mapping[str, float]
    centre: Mapping[str, float]  # each term's mean at the failures, where the speed's prior holds
    # For each coefficient, what a unit of each later one adds to the mean of its prior.
    shifts: Mapping[str, Mapping[str, float]] = {}
    # Factors on correlated columns, which keep their coefficients near 1 in any unit of stress.
    scalings: Mapping[str, float] = {}

    def adapted(self, prior: Normal | Uniform, name: str, spec: Specification) -> Normal | Uniform:
        """Return a parameter's default prior, given the one that it has for pairs."""
        if isinstance(prior, Uniform):
            return prior
        if name in spec.layout.coefficients:
            later = self.shifts.get(name, {}).items()
            return prior._replace(
                sd=self.coefficient_sds.get(name, prior.sd),
                moves_with=tuple(pair for pair in later if pair[0] not in spec.dropped),
            )
        parameters = spec.family.parameters
        time_power = spec.family.quantities[name] @ [x.unit[1] for x in parameters]
        if not time_power:
            return prior
        # The parameter holds at the reference stress, and its prior where the failures were.
        centre = [pair for pair in self.centre.items() if pair[0] not in spec.dropped]
        prior = prior._replace(moves_with=tuple((term, time_power * mean) for term, mean in centre))
        if name in [x.name for x in parameters if x.auxiliary]:
            return prior
        return prior._replace(sd=self.speed_sd)

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> "StressPriors":
        return cls(
            speed_sd=float(record["speed_sd"]),
            coefficient_sds=_numbers(record["coefficient_sds"]),
            centre=_numbers(record["centre"]),
            shifts={name: _numbers(later) for name, later in record["shifts"].items()},
            scalings=_numbers(record["scalings"]),
        )


NO_STRESSES = StressPriors(_SPEED_SD, {}, {})


def _numbers(by_name: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in by_name.items()}


def scaled(formula: Covariates, scalings: Mapping[str, float]) -> Covariates:
    """Return the formula with its columns on the scale that the priors' constants are for."""
    factors = np.array([scalings.get(name, 1.0) for name in formula.names])
    return replace(formula, matrix=formula.matrix * factors, spreads=formula.spreads / factors)


def stress_priors(rows: Rows, segments: Segments, formula: Covariates | None) -> StressPriors:
    if formula is None:
        return NO_STRESSES
    counts = rows.counts[segments.unit]
    own_sds = _sds_free_of_units(formula)
    scalings = {}
    if _orthogonalized(formula, counts, own_sds)[1]:
        covariances = np.cov(formula.matrix.T, aweights=counts)
        inflations = np.diag(np.linalg.inv(covariances)) * np.diag(covariances)
        scalings = dict(zip(formula.names, np.sqrt(inflations).tolist(), strict=True))
    formula = scaled(formula, scalings)

    fractions, shifts = _orthogonalized(formula, counts, own_sds)
    sds = own_sds | {name: _SD_PER_SPREAD / fraction for name, fraction in fractions.items()}
    sds = {name: sds[name] / scalings.get(name, 1.0) for name in formula.names}
    failures = segments.failures_by_segment(rows)
    means = np.average(formula.matrix, axis=0, weights=failures if failures.any() else None)
    centre = dict(zip(formula.names, means.tolist(), strict=True))
    return StressPriors(_SPEED_SD, sds, centre, shifts, scalings)


def _sds_free_of_units(formula: Covariates) -> dict[str, float]:
    """Return the prior's sd for each term whose coefficient means the same in any unit."""
    sds = {}
    for name, spread, column in zip(formula.names, formula.spreads, formula.matrix.T, strict=True):
        call = _ONE_CALL.fullmatch(bare_name(name))
        if call and call[1] in _SD_OF_FUNCTION:
            sds[name] = max(float(_SD_OF_FUNCTION[call[1]] * spread), 1.0)
        elif spread == 1 and np.isin(column, (0, 1)).all():
            sds[name] = _SD_OF_INDICATOR
    return sds


def _orthogonalized(
    formula: Covariates, counts: Array, leading: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Regress each other term on the `leading` ones, and on what is left of those before it.

    Returns the fraction of each such term's spread that is left, and `StressPriors.shifts`.
    """
    centred = formula.matrix - np.average(formula.matrix, axis=0, weights=counts)
    columns = dict(zip(formula.names, centred.T * np.sqrt(counts), strict=True))
    earlier = {name: columns[name] for name in leading}
    fractions = {}
    shifts: dict[str, dict[str, float]] = {}
    for name, column in columns.items():
        if name in leading:
            continue
        basis = np.reshape(list(earlier.values()), (len(earlier), len(column))).T
        slopes = np.linalg.lstsq(basis, column)[0]
        for other, slope in zip(earlier, slopes.tolist(), strict=True):
            if abs(slope) > _UNCORRELATED:
                shifts.setdefault(other, {})[name] = -slope
        earlier[name] = column - basis @ slopes
        fractions[name] = float(np.linalg.norm(earlier[name]) / np.linalg.norm(column))
    return fractions, shifts
