"""The default priors of segments, whose stresses may change a life by many powers of ten."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._designs.catalogue import segments_of
from .._designs.design import Design
from .covariates import Covariates, bare_name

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


class StressPriors(NamedTuple):
    """The default priors' constants, which a saved fit keeps. Coefficients are standardized."""

    speed_sd: float
    coefficient_sds: Mapping[str, float]
    centre: Mapping[str, float]  # each term's mean at the failures, where the speed's prior holds


def stress_priors(rows: Rows, design: Design, formula: Covariates | None) -> StressPriors:
    if formula is None:
        return StressPriors(_SPEED_SD, {}, {})
    failures = segments_of(design).failures_by_segment(rows)
    centre = np.average(formula.matrix, axis=0, weights=failures if failures.any() else None)
    sds = {}
    for name, spread, column in zip(formula.names, formula.spreads, formula.matrix.T, strict=True):
        call = _ONE_CALL.fullmatch(bare_name(name))
        if call and call[1] in _SD_OF_FUNCTION:
            sds[name] = max(float(_SD_OF_FUNCTION[call[1]] * spread), 1.0)
        elif spread == 1 and np.isin(column, (0, 1)).all():
            sds[name] = _SD_OF_INDICATOR
        else:
            sds[name] = _SD_PER_SPREAD
    return StressPriors(_SPEED_SD, sds, dict(zip(formula.names, centre.tolist(), strict=True)))
