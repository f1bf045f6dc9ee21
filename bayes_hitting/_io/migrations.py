"""Bring what an older release saved up to the newest format. The fit keeps its own model."""

import re
from collections.abc import Iterable
from typing import Any

import xarray as xr

from .._display import variable_name
from .._inference.mcmc.arviz_groups import log_prior_group
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.idata import with_lp
from .._specification.expressions import respelt
from .._specification.layout import DRIFT_RATIO

# What each key meant while it was not written.
_ABSENT: dict[str, Any] = {
    "background": False,
    "response": None,
    "resolution": 0,
    "cure": False,
    "frailty": False,
    "distribution": "inverse_gaussian",
    "has_chosen_distribution": True,
    "precision": {},
    "stress_priors": None,
    "time_unit": None,
    "marks": [],
}
_NAMES_AS_TYPED = 6  # the first such format
# Until format 4, segments had the priors of pairs.
_PRIORS_OF_PAIRS = {"speed_sd": 1.5, "coefficient_sds": {}, "centre": {}}


def migrated_record(saved: dict[str, Any], version: int) -> dict[str, Any]:
    record = _ABSENT | {"warning_records": saved.get("warnings", [])} | saved
    stress_priors = record["stress_priors"] or _PRIORS_OF_PAIRS
    record["stress_priors"] = {"shifts": {}, "scalings": {}} | stress_priors
    record["priors"] = {name: _migrated_prior(prior) for name, prior in record["priors"].items()}
    if version < _NAMES_AS_TYPED:
        record["formulas"] = {block: x and _as_named(x) for block, x in record["formulas"].items()}
    return record


def _as_named(formula: str) -> str:
    """Spell a formula as the names of its saved coefficients do."""
    if not (spellings := respelt(formula)):
        return formula
    typed = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    return re.sub(typed, lambda found: spellings[found[0]], formula)


def with_slashes(saved: Any, names: Iterable[str]) -> Any:
    """Give these names back to the record's keys, in which older formats had a bar for a slash."""
    if not isinstance(saved, dict):
        return saved
    typed = {variable_name(name): name for name in names}
    return {typed.get(key, key): with_slashes(x, typed.values()) for key, x in saved.items()}


def _migrated_prior(prior: dict[str, Any]) -> dict[str, Any]:
    if prior["family"] == "ScaledInverseChiSquared":  # which PreliZ 0.28 dropped
        nu, tau2 = (prior["parameters"][name] for name in ("nu", "tau2"))
        return {"family": "InverseGamma", "parameters": {"alpha": nu / 2, "beta": nu * tau2 / 2}}
    if "parts" in prior:
        return prior | {"parts": list(map(_migrated_prior, prior["parts"]))}
    return prior


def migrated_data(saved: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Move the table's pairs, which were `observed_data`, beside the rest of the table."""
    constants = saved["constant_data"]
    if "table_pairs" in constants:
        return saved
    table = constants.rename(event="table_event").assign(
        table_pairs=saved["observed_data"]["pairs"]
    )
    return saved | {"constant_data": table.drop_vars(["row", "time"]).rename_dims(row="table_row")}


def migrated_groups(draws: Draws, saved: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Add what a new fit's `idata` has, and an older file lacks."""
    spec = draws.spec
    groups = dict(saved)
    if spec.has_drift_ratio and DRIFT_RATIO not in groups["posterior"]:
        ratios = (("chain", "draw"), spec.layout.value(DRIFT_RATIO, draws.theta))
        groups["posterior"] = groups["posterior"].assign({DRIFT_RATIO: ratios})
    if spec.has_lost_prior:
        return groups
    if "log_prior" not in groups:
        groups["log_prior"] = log_prior_group(spec, draws.theta).assign_coords(draws.labels)
    if "lp" not in groups["sample_stats"]:
        return with_lp(draws, groups)
    return groups
