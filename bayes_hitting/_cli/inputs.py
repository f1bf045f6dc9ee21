"""From flags to a model or a law."""

import ast
import math
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from .._api.model import Model
from .._data import columns
from .._data.follow_up import pairs_from_follow_up
from .._errors import InputError, shown, suggest
from .._laws.wiener import HittingTimes
from .._maintenance.logs import segments_from_log
from .._reading.table import numbered_table, opened
from .._specification.users_priors import prior_from_record
from .._spike_trains.screen import screen

STANDARD_INPUT = "-"
# The flags that suit each kind of data; any other is refused.
_FOR_ALL = ("threshold", "drift", "time_scale", "background")
_RECORDING = ("event", "event_value", "weights", "resolution")
_INTERVENTION = ("effect", "noise", "groups", "response")
_FOLLOW_UP = ("start", "intervention", "end", "unit", "dayfirst", "arm", "treated")
_PROCESS = ("variance", "cure", "leak", "distribution")
_PAIRS = (*_RECORDING, *_INTERVENTION, *_FOLLOW_UP, *_PROCESS, "design", "r_max")
_TRAINS = ("window", "time", "onset", "by")
_SEGMENTS = ("segments", "stop", "earliest", "action", "frailty", "delayed_entry")
_LOG = ("log", "kind", "failure", "actions", "complete", "time_unit")
_READING_A_LOG = (*_LOG[1:], "unit", "time", "start", "end", "dayfirst")
_MOMENTS = ("start", "intervention", "end")


def source_name(options: Namespace) -> str:
    if options.file == STANDARD_INPUT:
        return "standard input"
    return getattr(options, "example", None) or Path(options.file).name


def model_from(options: Namespace) -> Model:
    table = _table_from(options, (options.s, options.r))
    if _given(options, _LOG):
        flags: tuple[str, ...] = (*_READING_A_LOG, "distribution", "weights", "frailty")
        settings = _settings(table, options, "a maintenance log", flags)
        segments = segments_from_log(table, **_taken(settings, _READING_A_LOG))
        return Model.from_segments(segments, action="action", **settings)
    if _given(options, _SEGMENTS):
        flags = (*_SEGMENTS, *_RECORDING, "unit", "start", "distribution")
        settings = _settings(table, options, "segments", flags)
        settings.pop("segments", None)
        return Model.from_segments(table, **settings)
    if _given(options, _TRAINS):
        settings = _settings(table, options, "whole trains", (*_TRAINS, *_INTERVENTION))
        return Model.from_events(table, **settings)
    return _model_of_pairs(table, options, _settings(table, options, "pairs", _PAIRS))


def _settings(
    table: pd.DataFrame, options: Namespace, kind: str, flags: tuple[str, ...]
) -> dict[str, Any]:
    for flag in _given(options, sorted({*_PAIRS, *_TRAINS, *_SEGMENTS} - set(flags))):
        raise InputError(f"--{flag.replace('_', '-')} does not apply to {kind}. Leave it out.")
    settings = _given(options, (*_FOR_ALL, *flags))
    for flag in settings.keys() & {*_MOMENTS, "onset", "groups", "by"}:
        settings[flag] = _column_or_value(table, flag, settings[flag])
    settings["priors"] = dict(map(_prior, options.prior))
    if "response" in settings:
        settings["response"] = _response(options.response)
    return settings


def _given(options: Namespace, flags: Iterable[str]) -> dict[str, Any]:
    return {flag: value for flag in flags if (value := getattr(options, flag)) is not None}


def _column_or_value(table: pd.DataFrame, flag: str, text: str | None) -> Any:
    """Return a flag's text if it names a column, and else the times or columns that it lists."""
    if not text or columns.has_column(table, text):
        return text
    if flag in _MOMENTS:
        return _number_or_text(text)
    if flag == "onset":
        return _numbers(text) or text
    return [name.strip() for name in text.split(",")]


def _taken(settings: dict[str, Any], flags: Iterable[str]) -> dict[str, Any]:
    """Remove these flags from the settings, and return them."""
    return {flag: settings.pop(flag) for flag in flags if flag in settings}


def _numbers(text: str) -> list[float] | None:
    found = [columns.to_number(part) for part in text.replace(",", " ").split()]
    if not (found and all(map(math.isfinite, found))):
        return None
    return found


def numbers_from(options: Namespace, flag: str) -> list[float] | None:
    words = getattr(options, flag)
    if words is None:
        return None
    text = " ".join(words)
    if (found := _numbers(text)) is None:
        raise InputError(f"--{flag} takes numbers, as in 0.01,0.1; not {shown(text)}.")
    return found


def _response(text: str) -> list[float] | str | None:
    if text in ("curve", "none"):
        return None if text == "none" else text
    if (edges := _numbers(text)) is None:
        raise InputError(
            f"--response takes 'curve', 'none' or times as in 24,30,60; not {shown(text)}."
        )
    return edges


def _model_of_pairs(table: pd.DataFrame, options: Namespace, settings: dict[str, Any]) -> Model:
    reading = _taken(settings, _FOLLOW_UP)
    if not reading.keys() - {"dayfirst"}:
        hints = (("stop", "--segments"), ("kind", "--log"), ("time", "--window START END"))
        for name, flag in hints:
            if columns.has_column(table, name) and not columns.has_column(table, options.s):
                raise InputError(
                    f"There is no column {shown(options.s)}. {suggest(options.s, table.columns)} "
                    f"If the rows are not pairs, add {flag}, or see --help for follow-up records."
                )
        return Model(table, options.s, options.r, **settings)
    if not ((options.intervention or options.arm) and options.end):
        raise InputError("Follow-up records need both --intervention (or --arm) and --end.")
    reading |= _taken(settings, ("event", "event_value"))
    return Model(pairs_from_follow_up(table, **reading), **settings)


def stresses_from(options: Namespace) -> dict[str, Any]:
    found = {}
    for text in options.at:
        name, _, value = text.rpartition("=")
        if not name:
            raise InputError(
                f"--at takes a column and a value, as in celsius=60; not {shown(text)}."
            )
        if name.strip() in found:
            raise InputError(f"--at gives {shown(name)} twice. Give one value for each stress.")
        found[name.strip()] = _number_or_text(value.strip())
    return found


def _table_from(options: Namespace, time_columns: tuple[str, ...]) -> pd.DataFrame:
    if options.file is None:
        table = getattr(datasets, options.example)()
    else:
        table = _table_in(options.file, options.sheet, options, time_columns)
    return table.drop(columns=[columns.column(table, name).name for name in options.drop])


def _table_in(
    file: str, sheet: str | None, options: Namespace, time_columns: tuple[str, ...]
) -> pd.DataFrame:
    reading = (sheet, options.encoding, options.decimal, time_columns)
    if file == STANDARD_INPUT:
        return numbered_table(sys.stdin.buffer, *reading)
    with opened(file) as stream:
        return numbered_table(stream, *reading)


def screen_from(options: Namespace) -> pd.DataFrame:
    spikes = _table_from(options, (options.time,))
    trials = None
    if options.trials is not None:
        trials = _table_in(options.trials, None, options, (options.onset or "",))
    return screen(
        spikes,
        unit=_column_or_value(spikes, "unit", options.unit) or "unit",
        by=_column_or_value(spikes, "by", options.by),
        time=options.time,
        onset=_column_or_value(spikes if trials is None else trials, "onset", options.onset or "0"),
        condition=options.condition,
        window=options.window,
        trials=trials,
        phases=options.phases,
        random_seed=options.seed or 0,
    )


def _number_or_text(text: str) -> float | str:
    if math.isfinite(number := columns.to_number(text)):
        return number
    return text


def _prior(text: str) -> tuple[str, Any]:
    """Parse 'mu1=LogNormal(0, 1)'. Only literals are read; nothing is evaluated."""
    head, _, arguments = text.rpartition("(")
    name, _, family = head.rpartition("=")
    try:
        call: Any = ast.parse(f"f({arguments}", mode="eval").body
        record = {
            "family": family.strip().removeprefix("pz."),
            "positional": [ast.literal_eval(node) for node in call.args],
            "parameters": {item.arg: ast.literal_eval(item.value) for item in call.keywords},
        }
        return name.strip(), prior_from_record(record)
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"--prior {shown(text)} is not understood. Give a name, a continuous PreliZ family "
            "and numbers, as in 'mu1=LogNormal(0, 1)'."
        ) from None


def sampling_from(options: Namespace) -> dict[str, Any]:
    return _given(options, ("draws", "tune", "chains", "cores", "target_accept", "nuts_sampler"))


def law_from(options: Namespace) -> HittingTimes:
    if (options.k is None) == (options.var1 is None) or None not in (options.k, options.var2):
        raise InputError("Give the variances either with --var1 (and --var2) or with --k.")
    if options.k is not None:
        return HittingTimes.proportional(options.mu1, options.mu2, options.k, options.threshold)
    var2 = options.var1 if options.var2 is None else options.var2
    return HittingTimes(options.mu1, options.var1, options.mu2, var2, options.threshold)
