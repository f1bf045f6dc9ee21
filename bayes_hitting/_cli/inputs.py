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
from .._inference.mcmc.options import SamplingOptions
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


def source_name(options: Namespace) -> str:
    if options.file == STANDARD_INPUT:
        return "standard input"
    return getattr(options, "example", None) or Path(options.file).name


def model_from(options: Namespace) -> Model:
    table = _without_dropped(_table_from(options), options)
    if _given(options, _LOG):
        return _model_of_log(table, options)
    if _given(options, _SEGMENTS) or (options.distribution and columns.has_column(table, "stop")):
        flags = (*_SEGMENTS, *_RECORDING, "unit", "start", "distribution")
        settings = _settings(table, options, "segments", flags)
        settings.pop("segments", None)
        if options.start == "0" and not columns.has_column(table, "0"):
            settings["start"] = 0
        return Model.from_segments(table, **settings)
    if _given(options, _TRAINS):
        settings = _settings(table, options, "whole trains", (*_TRAINS, *_INTERVENTION))
        return Model.from_events(table, **settings)
    return _model_of_pairs(table, options, _settings(table, options, "pairs", _PAIRS))


def _model_of_log(table: pd.DataFrame, options: Namespace) -> Model:
    flags = (*_READING_A_LOG, "distribution", "weights", "frailty")
    settings = _settings(table, options, "a maintenance log", flags)
    reading = {flag: settings.pop(flag) for flag in _READING_A_LOG if flag in settings}
    reading |= {x: _moment(table, reading[x]) for x in ("start", "end") if x in reading}
    return Model.from_segments(segments_from_log(table, **reading), action="action", **settings)


def _settings(
    table: pd.DataFrame, options: Namespace, kind: str, flags: tuple[str, ...]
) -> dict[str, Any]:
    for flag in _given(options, sorted({*_PAIRS, *_TRAINS, *_SEGMENTS} - set(flags))):
        raise InputError(f"--{flag.replace('_', '-')} does not apply to {kind}. Leave it out.")
    settings = _given(options, (*_FOR_ALL, *flags))
    settings["priors"] = dict(map(_prior, options.prior))
    settings |= {x: _columns(table, settings[x]) for x in ("groups", "by") if x in settings}
    if "response" in settings:
        settings["response"] = _response(options.response)
    if "onset" in settings and not columns.has_column(table, options.onset):
        settings["onset"] = _numbers(options.onset) or options.onset
    return settings


def _given(options: Namespace, flags: Iterable[str]) -> dict[str, Any]:
    return {flag: value for flag in flags if (value := getattr(options, flag)) is not None}


def _columns(table: pd.DataFrame, text: str | None) -> str | list[str] | None:
    if not text or columns.has_column(table, text):
        return text
    return [name.strip() for name in text.split(",")]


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
    reading = {flag: settings.pop(flag) for flag in _FOLLOW_UP if flag in settings}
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
    moments = _given(options, ("start", "intervention", "end"))
    reading |= {flag: _moment(table, text) for flag, text in moments.items()}
    reading |= {flag: settings.pop(flag, None) for flag in ("event", "event_value")}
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


def _table_from(options: Namespace) -> pd.DataFrame:
    if options.example:
        return getattr(datasets, options.example)()
    return _table_in(options.file, options.sheet, options, (options.s, options.r))


def _without_dropped(table: pd.DataFrame, options: Namespace) -> pd.DataFrame:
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
    spikes = _table_in(options.file, options.sheet, options, (options.time,))
    spikes = _without_dropped(spikes, options)
    trials = None
    if options.trials is not None:
        trials = _table_in(options.trials, None, options, (options.onset or "",))
    onset = options.onset or "0"
    if not columns.has_column(spikes if trials is None else trials, onset):
        onset = _numbers(onset) or onset
    return screen(
        spikes,
        unit=_columns(spikes, options.unit) or "unit",
        by=_columns(spikes, options.by),
        time=options.time,
        onset=onset,
        condition=options.condition,
        window=options.window,
        trials=trials,
        phases=options.phases,
        random_seed=options.seed or 0,
    )


def _moment(table: pd.DataFrame, text: str | None) -> Any:
    """Return the text as a number if it is one, but leave a column's name or a date as it is."""
    if text is None or columns.has_column(table, text):
        return text
    return _number_or_text(text)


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


def sampling_from(options: Namespace) -> SamplingOptions:
    return SamplingOptions(
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        target_accept=options.target_accept,
        nuts_sampler=options.nuts_sampler,
    )


def law_from(options: Namespace) -> HittingTimes:
    if (options.k is None) == (options.var1 is None) or None not in (options.k, options.var2):
        raise InputError("Give the variances either with --var1 (and --var2) or with --k.")
    if options.k is not None:
        return HittingTimes.proportional(options.mu1, options.mu2, options.k, options.threshold)
    if options.var2 is None:
        var2 = options.var1
    else:
        var2 = options.var2
    return HittingTimes(options.mu1, options.var1, options.mu2, var2, options.threshold)
