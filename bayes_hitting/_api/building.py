"""From what a user gives `Model` to a specification, and back to the call that makes it."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from .._data import columns, tables
from .._data.counts import without_empty_rows
from .._data.histories import Histories
from .._data.pairs import validated_rows
from .._data.rows import FEWEST_ROWS
from .._data.segments import validated_segments
from .._data.trains import in_unit, recording_of
from .._data.trials import checked_window, cut_into_trials
from .._designs import design_named
from .._designs.life_test import LifeTest
from .._designs.trains import Trains
from .._errors import InputError, counted, shown, warn
from .._specification.build import Assumptions, Observed, build_specification, refuse_outcomes
from .._specification.groups import build_groups, group_columns
from .._specification.specification import Specification


def of_pairs(data: Any, assumed: Assumptions, design: str, **named: Any) -> Specification:
    """`named` holds the arguments of `validated_rows`."""
    study = design_named(design)
    table, left_out = without_empty_rows(tables.as_table(data), named["weights"])
    used = assumed.columns_used(table)
    rows, doubts = validated_rows(table, study.keeps_early_ends, used, **named)
    s = None if study.takes_s_as_given else named["s"]
    refuse_outcomes(used, [s, named["r"], named["event"] or "event", named["r_max"]])
    return _specification(Observed(table, rows, study, left_out + doubts), assumed)


def of_events(
    events: Any, assumed: Assumptions, time: str, onset: Any, by: Any, window: Any
) -> Specification:
    recording, unit = recording_of(events, time, onset, by)
    limits = checked_window(in_unit(window, unit), recording.trains)
    trials, sources, doubts = cut_into_trials(recording, limits)
    rows = trials.intervals()
    if (whole := int(rows.seen.sum())) < FEWEST_ROWS:
        raise InputError(
            f"Too few events: the trials hold {counted(whole, 'whole interval')}, and a fit needs "
            f"at least {FEWEST_ROWS}. Widen the window, or check by= and the unit of time."
        )
    for name in assumed.columns_used(recording.steady):
        if columns.has_column(recording.varying, name):
            raise InputError(
                f"Column {shown(name)} varies within a trial, but formulas and groups describe "
                "whole trials. If it tells trains apart, add it to by=."
            )
    table = recording.steady.iloc[sources[trials.trial]]
    response = in_unit(assumed.family["response"], unit)
    assumed = assumed._replace(family=assumed.family | {"response": response})
    return _specification(Observed(table, rows, Trains(trials), recording.doubts + doubts), assumed)


def of_segments(data: Any, assumed: Assumptions, **named: Any) -> Specification:
    table = tables.as_table(data)
    used = assumed.columns_used(table)
    refuse_outcomes(used, [named["stop"], named["event"] or "event", named["earliest"]])
    found = validated_segments(table, used, **named)
    stresses = pd.DataFrame({name: columns.column(found.table, name).array for name in used})
    for _, values in stresses.items():
        columns.require_filled(values.set_axis(found.table.index))
    histories, paths = Histories.of(found.unit, found.start, found.stop, stresses)
    rows = replace(found.rows, path=paths)
    return _specification(Observed(found.table, rows, LifeTest(), found.doubts, histories), assumed)


def _specification(observed: Observed, assumed: Assumptions) -> Specification:
    """Also issues its doubts, but for those that were issued when the table was made."""
    table, issued = observed.table, tables.warnings_of(observed.table)
    names = group_columns(table, assumed.groups)
    groups, of_groups = build_groups(table, names, observed.rows.units) if names else (None, [])
    doubts = list(dict.fromkeys(issued + observed.doubts + of_groups))
    spec = build_specification(observed._replace(groups=groups, doubts=doubts), assumed)
    warn(*(doubt for doubt in spec.doubts() if doubt not in issued))
    return spec


def call_of(make: Callable[..., Any], spec: Specification, given: dict[str, Any]) -> str:
    """`given` holds the arguments that the specification does not keep as they were."""
    (data, _), *others = inspect.signature(make).parameters.items()
    arguments = {"design": spec.design.name, "background": False, "response": None}
    arguments |= spec.family.settings | {"threshold": spec.family.threshold}
    if arguments["response"] is not None or arguments["variance"] == "free":
        del arguments["variance"]  # which is implied
    arguments |= {block: terms.formula for block, terms in spec.covariates.items()}
    arguments |= {"groups": None if spec.groups is None else spec.groups.name} | given
    # An array of onsets would not print as code, so it goes by its argument's name.
    texts = {x: x if hasattr(value, "shape") else repr(value) for x, value in arguments.items()}
    defaults = {name: repr(parameter.default) for name, parameter in others}
    listed = [f"{x}={texts[x]}" for x, usual in defaults.items() if texts.get(x, usual) != usual]
    if spec.priors:
        listed.append(f"priors={{name: priors[name] for name in {list(spec.priors)}}}")
    return f"bh.{make.__qualname__}({', '.join([data, *listed])})"
