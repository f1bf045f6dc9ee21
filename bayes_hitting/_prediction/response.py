"""The drift ratio over time, and the latency, peak and duration that it shows."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from .._display import (
    Block,
    Heading,
    Result,
    note_on_unit,
    number,
    p_value,
    percent,
    rate_ratio_in_words,
)
from .._errors import InputError, check_probability
from .._inference.mcmc.draws import Draws
from .._intervals import SIGNIFICANCE_LEVEL
from .._laws.clock import Windows
from .._laws.numerics import EVEN_STRIDES, Array
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord
from .effects import CREDIBLE_COLUMNS, band
from .target import Target

# High enough that under no effect, with all runs of windows tried, under 5% of curves reach it.
_CLEAR_Z = 3.2
_NOTABLE_Z = 2.0
_HIGHEST_HALFWAY = np.log(2)  # a doubling is a response, however high the peak
_REPLICATES = 999
_MOST_ROWS_SHOWN = 12
_MISFIT_WITH_EFFECT = (
    "The model-free test finds an effect, but the model does not fit. The response's size and "
    "timing may both be wrong; for whole trains, verdict() estimates them from the observed rate."
)


# Find where a response curve clearly differs from 1. The functions take draws of the curve's log,
# of shape (draws, windows).


class Episode(NamedTuple):
    """Neighbouring windows whose median ratios lie on one side of 1."""

    sign: int
    peak: int  # the most extreme of those windows that themselves differ from 1
    level: float  # the mean log ratio in the clearest run of windows, and at least half the peak's


def _z_scores(draws: Array) -> Array:
    """Return z-scores from the spread on the side facing zero.

    A deep dip has a long tail on the other side.
    """
    lower, median, upper = np.quantile(draws, ndtr([-_NOTABLE_Z, 0, _NOTABLE_Z]), axis=0)
    spread = np.where(median > 0, median - lower, upper - median) / _NOTABLE_Z
    return median / np.maximum(spread, 1e-12)


def _running_totals(values: Array) -> Array:
    return np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))


def clear_episodes(log_ratios: Array) -> list[Episode]:
    """Return, in order of time, the episodes in which some run of windows has a clear effect."""
    medians = np.median(log_ratios, axis=0)
    found = []
    for members in np.split(np.arange(len(medians)), np.flatnonzero(np.diff(medians > 0)) + 1):
        sign = 1 if medians[members[0]] > 0 else -1
        sizes = sign * log_ratios[:, members]
        running = _running_totals(sizes)
        lengths = 2 ** np.arange(len(members).bit_length())
        runs = np.hstack([(running[:, k:] - running[:, :-k]) / k for k in lengths])
        if (scores := _z_scores(runs)).max() >= _CLEAR_Z:
            own = scores[: len(members)]
            heights = np.where(own >= min(_NOTABLE_Z, own.max()), sign * medians[members], 0)
            # The clearest run may take in many flat windows beside a sharp peak.
            level = max(np.median(runs[:, scores.argmax()]), heights.max() / 2)
            found.append(Episode(sign, int(members[heights.argmax()]), level))
    return found


def span_in_each_draw(log_ratios: Array, episode: Episode) -> tuple[Array, Array]:
    """Find the span around the peak that is, on balance, over halfway to the episode's level.

    Returns how many windows come before its start, and before its end.
    """
    halfway = min(episode.level / 2, _HIGHEST_HALFWAY)
    running = _running_totals(episode.sign * log_ratios - halfway)
    after = episode.peak + 1
    return running[:, :after].argmin(axis=1), after + running[:, after:].argmax(axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class Response(Result):
    """The result of `Posterior.response` or `Estimate.response`; see docs/guides/response.md.

    Attributes
    ----------
    table : DataFrame
        A row for each window: its `start` and `end`, and the drift ratio's `median` (or
        `estimate`) with its `lower` and `upper` limit. For trains, `rate_ratio` is the observed
        rate of events there over that before the onset.
    latency, peak, duration : Series or None
        The `median`, `lower` and `upper` limit of when the response's first phase starts, of its
        most extreme drift ratio, and of how long it lasts, which is infinite if it outlasts the
        data. They are None if the curve does not show that phase clearly, and for a point estimate.
    draws : xarray.Dataset
        `drift_ratio` by `window`, and any `latency`, `peak` and `duration`, over `chain` and
        `draw`. It is None for a point estimate.
    level : float
        Probability of the intervals.
    warnings : list of str
        Warnings about this result.
    """

    table: pd.DataFrame
    level: float
    warnings: list[WarningRecord]
    _sentence: str
    latency: pd.Series | None = None
    peak: pd.Series | None = None
    duration: pd.Series | None = None
    _notes: list[str] = field(default_factory=list)
    _test_finds_effect: bool = False  # the model-free one
    draws: xr.Dataset | None = None

    def _body(self) -> list[Block]:
        is_long = len(self.table) > _MOST_ROWS_SHOWN
        if is_long:
            curve = "The curve is in .table, and plots.response draws it."
        else:
            curve = self.table
        return [Heading("Response"), *self._notes, self._sentence, curve]

    def _mark_of_misfit(self) -> str:
        if self._test_finds_effect:
            return _MISFIT_WITH_EFFECT
        return super()._mark_of_misfit()


def windows_of(spec: Specification) -> Windows:
    if spec.family.windows is None:
        raise InputError(
            "This model's effect is immediate and permanent, so it has no response over time. Fit "
            "it with response='curve', or with edges as in response=[24, 30, 60]."
        )
    return spec.family.windows


def response_table(spec: Specification, unit: Target, estimates: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the windows, given the drift ratio's estimate and interval in each."""
    windows = windows_of(spec)
    if not spec.identifies_effect:
        estimates = estimates * np.nan
    table = pd.DataFrame({"start": windows.starts, "end": windows.ends})
    table = table.join(estimates.reset_index(drop=True))
    return spec.design.estimators.observed_response(unit.rows_like(spec), table)


def posterior_response(
    draws: Draws, unit: Target, level: float, pvalue: float | None = None
) -> Response:
    """Summarize the response. `pvalue` is that of the model-free test, if it has been run."""
    check_probability("level", level)
    spec = draws.spec
    warnings: list[WarningRecord] = []
    windows = windows_of(spec)
    log_ratios = spec.family.log_drift_ratios(unit.logs(spec, draws.flat))
    table = response_table(
        spec, unit, pd.DataFrame(band(np.exp(log_ratios), level), columns=CREDIBLE_COLUMNS)
    )
    if notes := unit.describe(spec):
        notes.append("All rows share the response's shape and timing; only its level differs.")
    notes += note_on_unit(spec.time_unit)

    labelled = partial(draws.by_chain(len(draws.flat)).labelled, window=windows.labels)
    ratios = np.exp(log_ratios) if spec.identifies_effect else np.full_like(log_ratios, np.nan)
    variables = {"drift_ratio": (["window"], ratios)}

    def saying(sentence: str) -> Response:
        return Response(table, level, warnings, sentence, _notes=notes, draws=labelled(variables))

    if not spec.identifies_effect:
        return saying("The response cannot be estimated: nothing was observed before the onset.")
    if not (episodes := clear_episodes(log_ratios)):
        return saying(
            "Allowing for the number of windows, the drift ratio never differs clearly from 1, so "
            "there is no latency."
        )
    if pvalue is None:
        pvalue = _model_free_pvalue(spec, unit.rng)
    if pvalue > SIGNIFICANCE_LEVEL:
        if not spec.design.has_independent_rows:
            return saying(
                "The curve differs from 1, but the shift test finds no effect "
                f"({p_value(pvalue)}), so no latency is given. Bursts can make such a curve, and "
                "with very few trials that test has little power."
            )
        note = WarningRecord(
            Kind.RESPONSE_FROM_MODEL_ALONE,
            f"The model-free test finds no effect ({p_value(pvalue)}), so this response rests "
            "on the model alone.",
            "Run check().",
            is_note=True,
        )
        warnings.append(note)

    main, beyond = _first_phase(spec, unit, log_ratios)
    if main is None:
        return saying(
            "The curve does not show the first phase of the observed rate, so no latency is given. "
            "See model_free_effect().phases."
        )
    log_ratios = log_ratios[:, :beyond]
    span = zip(span_in_each_draw(log_ratios, main), EVEN_STRIDES, strict=True)
    starts, ends = (_times(spec, boundaries, stride) for boundaries, stride in span)
    times = {"latency": starts, "duration": np.maximum(ends - starts, 0)}
    latency, duration = (
        pd.Series(band(times[x], level, "inverted_cdf"), CREDIBLE_COLUMNS, name=x) for x in times
    )
    peak = table.loc[main.peak, CREDIBLE_COLUMNS].rename("peak")
    if not spec.family.is_curve:
        notes.append("The latency and the duration can only fall on the edges that you gave.")
    sentence = _in_words(table, main, episodes, latency, duration, level)
    if spec.family.is_curve and latency["median"] < table["end"].iloc[0]:
        sentence += " It starts at the onset, so there is no latency to speak of."
    for name, values in (times | {"peak": ratios[:, main.peak]}).items():
        variables[name] = ([], values)
    found = replace(saying(sentence), latency=latency, peak=peak, duration=duration)
    return replace(found, _test_finds_effect=pvalue <= SIGNIFICANCE_LEVEL)


def _first_phase(
    spec: Specification, unit: Target, log_ratios: Array
) -> tuple[Episode | None, int]:
    """Return the curve's first episode, and the number of windows that it must lie within.

    Where phases were observed it must be the first of them, so that no table mixes two.
    """
    windows = windows_of(spec)
    beyond = log_ratios.shape[1]
    phases = spec.design.estimators.phases(unit.rows_like(spec))
    if phases.empty:
        return clear_episodes(log_ratios)[0], beyond
    if len(phases) > 1:
        beyond = max(int(np.searchsorted(windows.starts, phases["start"].iloc[1])), 1)
    sign, start, stop = phases[["sign", "start", "stop"]].iloc[0]
    earliest = np.fmin(start, phases["start_lower"].iloc[0])
    latest = np.fmax(stop, phases["stop_upper"].iloc[0])
    for episode in clear_episodes(log_ratios[:, :beyond]):
        overlaps = windows.ends[episode.peak] > earliest and windows.starts[episode.peak] < latest
        if episode.sign == sign and overlaps:
            return episode, beyond
    return None, beyond


def _model_free_pvalue(spec: Specification, rng: np.random.Generator) -> float:
    try:
        return spec.design.estimators.test(spec.rows, spec.adjustment, _REPLICATES, rng).pvalue
    except InputError:  # the design has no model-free test
        return np.nan


def _times(spec: Specification, boundaries: Array, stride: float) -> Array:
    """Convert boundaries, each given as the number of windows before it, to times."""
    edges = np.append(windows_of(spec).starts, np.inf)
    if not spec.family.is_curve or len(edges) == 2:
        return edges[boundaries]
    # A change may lie anywhere in the two windows beside its edge, most likely near the edge.
    uniform = np.arange(len(boundaries)) * stride % 1 * 2 - 1
    offsets = np.sign(uniform) * (1 - np.sqrt(1 - np.abs(uniform)))
    spread = np.interp(boundaries + offsets, np.arange(len(edges) - 1), edges[:-1])
    return np.where(np.isinf(edges[boundaries]), np.inf, spread)


def _in_words(
    table: pd.DataFrame,
    main: Episode,
    episodes: list[Episode],
    latency: pd.Series,
    duration: pd.Series,
    level: float,
) -> str:
    def with_interval(values: pd.Series, kind: str = "") -> str:
        middle, lower, upper = (number(values[name], 3) for name in CREDIBLE_COLUMNS)
        return f"{middle} ({kind}{lower} to {'beyond the data' if upper == 'inf' else upper})"

    def when(window: pd.Series) -> str:
        start = number(window["start"])
        end = number(window["end"])
        if end == "inf":
            return f"after {start}"
        return f"from {start} to {end}"

    peak = table.loc[main.peak]
    text = (
        f"The drift {'rises' if main.sign > 0 else 'falls'} after a latency of "
        f"{with_interval(latency, f'{percent(level)} credible interval ')}. Its ratio reaches "
        f"{with_interval(peak)} {when(peak)}"
    )
    if not np.isnan(peak.get("rate_ratio", np.nan)):
        text += f", where the observed rate is {rate_ratio_in_words(peak['rate_ratio'])}"
    if np.isinf(duration["median"]):
        text += ". The response lasts to the end of the data."
    else:
        text += f". The response lasts for {with_interval(duration)}."
    others = [table.loc[x.peak] for x in episodes if x.peak != main.peak]
    listed = "; ".join(f"to {number(x['median'], 3)} {when(x)}" for x in others)
    if others:
        return f"{text} Other clear changes of the ratio: {listed}."
    return text
