"""Cox's score test and hazard ratios, labelled and with confidence intervals and warnings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc

from .._errors import shown
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, normal_critical_value, wald_intervals
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .cox import Cox, CoxFit
from .results import ModelFreeTest, NoTest

HAZARD_RATIO = "hazard_ratio"
_LARGEST_LOG_RATIO = 20.0
_FEWEST_EVENTS = 5  # for each coefficient, for chi-squared to be a good approximation
_NO_CONTRAST = (
    "it compares units that are at risk at the same time, and they never differ in {} once the "
    "other terms are allowed for. That happens with collinear terms or one common step."
)


def cox_test(cox: Cox, names: Sequence[str], tested: Sequence[str], method: str) -> ModelFreeTest:
    """Return the score test of `tested`, with the hazard ratio if that is one coefficient."""
    is_tested = np.isin(names, tested)
    statistic, df = cox.score_test(is_tested)
    if not df:
        raise NoTest(_NO_CONTRAST.format(_listed(tested)))
    fit = cox.fit()
    table = _table_of(fit, names, DEFAULT_LEVEL)
    ratio = None
    if len(tested) == 1:
        ratio = table.loc[tested[0]].rename(HAZARD_RATIO)
    warnings = _warnings_of(fit, np.array(names))
    if cox.events < _FEWEST_EVENTS * len(names):
        warnings.append(
            WarningRecord(
                Kind.FEW_EVENTS,
                f"Cox's model has under {_FEWEST_EVENTS} events for each coefficient, so its "
                "p-value and confidence intervals are only approximate.",
            )
        )
    return ModelFreeTest(
        statistic,
        float(chdtrc(df, statistic)),
        method,
        hazard_ratio=ratio,
        warnings=warnings,
    )


def name_of_hazard_ratio(coefficient: str) -> str:
    return f"{HAZARD_RATIO}[{coefficient}]"


def hazard_ratios(cox: Cox, names: Sequence[str], level: float) -> tuple[pd.DataFrame, pd.Series]:
    """Return the hazard ratios with their intervals, and the p-values for proportional hazards."""
    fit = cox.fit()
    pvalues = chdtrc(1, cox.test_of_proportional_hazards(fit))
    return _table_of(fit, names, level), pd.Series(pvalues, list(names), name="pvalue")


def unadjusted_hazard_ratio(cox: Cox, level: float) -> pd.Series:
    """Return the hazard ratio of a model with one coefficient, with its interval.

    If every event is on one side there is no Wald interval, so the score test is inverted.
    """
    fit = cox.fit()
    ratio = _table_of(fit, [HAZARD_RATIO], level).iloc[0]
    if fit.is_infinite[0]:
        side = np.sign(fit.coefficients[0])
        critical = side * normal_critical_value(level)
        bracket = (-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        limit = brentq(lambda log_ratio: cox.score_statistic(log_ratio) - critical, *bracket)
        ratio[["lower", "upper"]] = sorted([np.exp(limit), ratio["estimate"]])
    return ratio


def _table_of(fit: CoxFit, names: Sequence[str], level: float) -> pd.DataFrame:
    """Return the hazard ratios with their Wald intervals."""
    logs = wald_intervals(fit.coefficients, np.sqrt(np.abs(np.diag(fit.covariance))), level)
    logs[fit.is_unknown | fit.is_infinite] = np.nan
    logs[fit.is_infinite, 0] = np.copysign(np.inf, fit.coefficients[fit.is_infinite])
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.exp(logs), list(names), INTERVAL_COLUMNS)


def _warnings_of(fit: CoxFit, names: np.ndarray) -> list[WarningRecord]:
    warnings = []
    if fit.is_unknown.any():
        unknown = _listed(names[fit.is_unknown].tolist())
        warnings.append(
            WarningRecord(
                Kind.NO_HAZARD_RATIO,
                f"Cox's model gives no hazard ratio for {unknown}.",
                _NO_CONTRAST.format("that term").capitalize(),
            )
        )
    if fit.is_infinite.any():
        warnings.append(
            WarningRecord(
                Kind.MONOTONE_LIKELIHOOD,
                f"Cox's likelihood is monotone in {_listed(names[fit.is_infinite].tolist())}, so "
                "that hazard ratio is 0 or infinite and has no confidence interval.",
                "That happens when a level has no events, or all of them come first. The score "
                "test still holds.",
            )
        )
    return warnings


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names))
