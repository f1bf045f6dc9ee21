"""Posterior draws: their ArviZ form, and whether they can be trusted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ... import _compat
from ..._families.parameters import Uniform
from ..._laws.numerics import EVEN_STRIDES, Array, thinned
from ..._likelihood.likelihood import likelihood_of
from ..._specification.priors import declared
from ..._specification.specification import Specification
from ..._warnings import Kind, WarningRecord
from ..density import Density
from ..optimize.newton import Optimum
from .arviz_groups import parameter_group, sampled_group, theta_in
from .nuts import Settings
from .sampling import draw_by_nuts

_MOST_R_HAT = 1.01
_USABLE_R_HAT = 1.05  # up to which the draws may still decide a verdict
_LEAST_ESS = 400
_NOTABLE_MASS = 0.05  # the posterior probability at which a mode is reported
_HARDLY_DRAWN = 0.05  # a mode is missed if it gets less than this fraction of its expected draws
_SOME_DRAWS = 0.02  # the proportion of draws beyond the floor that prompts a warning
_FEW_DRAWS = 0.2  # the proportion of draws that a mode needs to be the main one
_NEARLY_AS_WIDE = 0.6  # a posterior's SD, over that of its normal prior
_NEARLY_UNIFORM_SD = 0.23  # a uniform distribution has 0.29
_TIE_BREAK = 1e-10
MOST_POINTWISE = 100_000_000  # values in the log_likelihood group: 800 MB


class ChainDraws(NamedTuple):
    """The same draws of every chain, one chain after the other."""

    theta: Array  # (chains × draws, p)
    chains: Array  # their labels in `idata`
    numbers: Array  # the labels of those draws in a chain

    def labelled(self, variables: dict[str, tuple[list[str], Array]], **labels: Any) -> xr.Dataset:
        """Return values for each row of `theta` as a dataset over chain and draw."""
        shape = (len(self.chains), len(self.numbers))
        by_chain = {
            name: (dimensions, values.reshape(*shape, *values.shape[1:]))
            for name, (dimensions, values) in variables.items()
        }
        return sampled_group(by_chain, chain=self.chains, draw=self.numbers, **labels)


@dataclass(frozen=True, eq=False)
class Draws:
    density: Density
    theta: Array  # (chains, draws, p)
    stats: xr.Dataset
    _diagnosed: dict[int, tuple[float, ...]] = field(default_factory=dict, init=False)

    @classmethod
    def from_groups(cls, density: Density, groups: dict[str, xr.Dataset]) -> "Draws":
        stats = groups["sample_stats"].copy()  # the user's idata holds the same group
        theta = theta_in(groups["posterior"], density.layout)
        if not theta.size or theta.shape != (*stats["diverging"].shape, density.layout.size):
            raise ValueError("its draws do not match its model")
        return cls(density, theta, stats)

    @property
    def spec(self) -> Specification:
        return self.density.spec

    @property
    def labels(self) -> dict[str, Array]:
        """Those of the chains and the draws, which have gaps if the user dropped some."""
        return {name: self.stats[name].to_numpy() for name in ("chain", "draw")}

    @property
    def flat(self) -> Array:
        return self.theta.reshape(-1, self.theta.shape[-1])

    @property
    def centre(self) -> Array:
        """One representative theta. It is the mode where the mean could lie off the posterior."""
        if self._modes and not self.spec.is_bayesian_only:
            return self.density.theta(self.density.mode().point)[0]
        return self.of_main_mode.mean(axis=0)

    @property
    def _modes(self) -> list[tuple[Optimum, float]]:
        """The posterior's modes; empty for a family that cannot have several."""
        if not self.spec.family.has_many_modes or self.spec.has_lost_prior:
            return []
        return self.density.modes

    @cached_property
    def _nearest_modes(self) -> Array:
        """The rank of the mode that each draw belongs to, by the modes' normal approximations."""
        modes = self._modes
        if len(modes) < 2:
            return np.zeros(len(self.flat), dtype=int)
        y = self.density.unconstrain(self.flat)[:, : self.density.named]
        heights = []
        for mode, _ in modes:
            offsets = y - mode.point
            heights.append(mode.value - np.sum(offsets @ mode.information[0] * offsets, axis=1) / 2)
        return np.argmax(heights, axis=0)

    @property
    def of_main_mode(self) -> Array:
        """The draws in the largest well-sampled mode. The mean of all may lie between modes."""
        proportions = np.bincount(self._nearest_modes) / len(self.flat)
        main = np.argmax(proportions >= min(_FEW_DRAWS, proportions.max()))
        return self.flat[self._nearest_modes == main]

    @property
    def missed_modes(self) -> list[tuple[Optimum, float]]:
        """The modes that got hardly a draw, with their masses by Laplace's approximation."""
        return [
            (mode, mass)
            for (mode, mass), drawn in zip(self._modes, self._drawn_proportions, strict=False)
            if mass >= _NOTABLE_MASS and drawn < _HARDLY_DRAWN * mass
        ]

    @property
    def _drawn_proportions(self) -> Array:
        return np.bincount(self._nearest_modes, minlength=len(self._modes)) / len(self.flat)

    def thinned(self, most: int) -> Array:
        return thinned(self.flat, most)

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())

    def diagnostics_of(self, names: Iterable[str]) -> pd.DataFrame:
        """Return ESS and R-hat by parameter. They use ranks, so tied parameters share them."""
        rows = {}
        for name in names:
            series = self._series(name)
            key = hash(series.tobytes())
            if key not in self._diagnosed:
                self._diagnosed[key] = _diagnosed(series)
            rows[name] = self._diagnosed[key]
        return pd.DataFrame.from_dict(rows, "index", columns=["ess_bulk", "ess_tail", "r_hat"])

    @cached_property
    def _indexed_positions(self) -> dict[str, int]:
        """The positions of a curve's windows and of the groups' own effects."""
        layout = self.spec.layout
        family = self.spec.family
        if family.is_curve:
            found = {x: layout.names.index(x) for x in family.drift_ratios}
        else:
            found = {}
        for block in layout.pooled:
            assert self.spec.groups is not None
            levels = enumerate(self.spec.groups.cat.categories, layout.group_slice(block).start)
            found |= {f"group_{block}[{level}]": position for position, level in levels}
        return found

    def _series(self, name: str) -> Array:
        """Return a parameter's draws, on a scale on which tied parameters have the same."""
        if name in self._indexed_positions:
            return self.theta[..., self._indexed_positions[name]]
        if name in self.spec.family.derived:
            return self.spec.layout.value(name, self.theta)
        direction = self.spec.layout.direction(name)
        return self.theta[..., direction != 0] @ direction[direction != 0]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """ESS and R-hat of the main parameters, and of the worst-mixing windows and groups."""
        names = [name for name in self.spec.layout.listed if name not in self._indexed_positions]
        if self._indexed_positions:
            indexed, positions = zip(*self._indexed_positions.items(), strict=True)
            names += [indexed[i] for i in _worst_mixing(self.theta[..., positions])]
        return self.diagnostics_of(names)

    def chains_agree(self, most_r_hat: float = _MOST_R_HAT) -> bool:
        return bool((self.diagnostics["r_hat"] <= most_r_hat).all())

    @property
    def are_usable(self) -> bool:
        """Whether a conclusion may rest on these draws."""
        return self.chains_agree(_USABLE_R_HAT) and not self.missed_modes

    def sampling_warnings(self) -> list[WarningRecord]:
        warnings = self.density.likelihood.warnings(self.flat)
        if self.divergences:
            warnings.append(
                WarningRecord(
                    Kind.DIVERGENCES,
                    f"{self.divergences} of {len(self.flat)} draws were divergent, so the sampler "
                    "may have missed part of the posterior.",
                    "Raise target_accept= toward 0.99; if divergences remain, "
                    f"{self.spec.family.simplification} or give tighter priors.",
                )
            )
        table = self.diagnostics
        if not self.chains_agree():
            worst = table["r_hat"].fillna(np.inf)
            parts = "chains" if len(self.theta) > 1 else "chain's two halves"
            warnings.append(
                WarningRecord(
                    Kind.R_HAT,
                    f"The {parts} disagree: R-hat is {worst.max():.3f} for {worst.idxmax()}, "
                    f"above {_MOST_R_HAT}.",
                    "Do not use the results yet; raise tune= and draws= and sample again.",
                )
            )
        warnings += self._warnings_about_spikes()
        least = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
        if least.min() < _LEAST_ESS:
            warnings.append(
                WarningRecord(
                    Kind.LOW_ESS,
                    f"The effective sample size (ESS) is only {least.min():.0f} for "
                    f"{least.idxmin()}, below {_LEAST_ESS}, so means and intervals are noisy.",
                    "Raise draws= and sample again.",
                )
            )
        return warnings + self._warnings_about_modes()

    def _warnings_about_spikes(self) -> list[WarningRecord]:
        floor = self.spec.floor
        if floor is None:
            return []
        proportion = np.mean(floor.depth(self.flat[:, : len(floor.direction)]) > 0)
        if proportion < _SOME_DRAWS:
            return []
        return [
            WarningRecord(
                Kind.FITTED_TIES,
                f"In {proportion:.0%} of the draws the main component is as narrow as the spacing "
                "of the recorded times allows, so it may only be fitting tied times.",
                "For rounded pairs or segments, give the rounding step as resolution=.",
            )
        ]

    def _warnings_about_modes(self) -> list[WarningRecord]:
        if missed := self.missed_modes:
            warning = WarningRecord(
                Kind.MISSED_MODE,
                f"The draws miss the part of the posterior with {self._describe_modes(missed)}.",
                "Intervals and Bayes factors are then wrong. Raise tune= and draws=, or "
                "select a mode with an informative prior.",
            )
            return [warning]
        drawn = zip(self._modes, self._drawn_proportions, strict=False)
        notable = [(mode, mass) for (mode, _), mass in drawn if mass >= _NOTABLE_MASS]
        if len(notable) < 2:
            return []
        text = f"The posterior has {len(notable)} modes, with {self._describe_modes(notable)}."
        if not self.chains_agree():
            advice = (
                "These percentages are unreliable, as the chains disagree. An informative prior "
                "can select one mode."
            )
            return [WarningRecord(Kind.SEVERAL_MODES, text, advice)]
        advice = (
            "Effects and predictions account for all the modes, but a parameter's mean may lie "
            "between them."
        )
        return [WarningRecord(Kind.SEVERAL_MODES, text, advice, is_note=True)]

    def _describe_modes(self, modes: list[tuple[Optimum, float]]) -> str:
        thetas = ((self.density.theta(mode.point)[0], mass) for mode, mass in modes)
        describe = self.spec.layout.describe_effect
        return "; ".join(f"{describe(theta)} (about {mass:.0%})" for theta, mass in thetas)

    def prior_warnings(self) -> list[WarningRecord]:
        """Return a warning wherever a default prior, rather than the data, shapes the answer."""
        names = np.array(list(self.density.normals))
        z = self.density.standardised(self.flat)
        family = self.spec.family
        warnings = []
        wanted = ~np.isin(names, [x.name for x in family.parameters if x.auxiliary])
        widths = self.density.posterior_to_prior_widths(self.flat)
        vague = list(names[wanted & (widths > _NEARLY_AS_WIDE)])
        for name, prior in declared(self.spec).items():
            is_uniform = isinstance(prior, Uniform)
            if is_uniform and self.spec.layout.value(name, self.flat).std() > _NEARLY_UNIFORM_SD:
                vague.append(name)
        if vague:
            warning = WarningRecord(
                Kind.WEAKLY_IDENTIFIED,
                f"The data barely inform {', '.join(vague)}: the posterior is nearly as wide as "
                "the default prior.",
                f"Give an informative prior, {family.simplification}, or collect more rows.",
            )
            warnings.append(warning)
        has_thin_tails = np.isinf([prior.degrees for prior in self.density.normals.values()])
        if (far := names[has_thin_tails & (np.abs(z.mean(axis=0)) > 3.5)]).size:
            warning = WarningRecord(
                Kind.PRIOR_CONFLICT,
                f"The data put {', '.join(far)} far out in the tail of the default prior, "
                "so that prior influences the result.",
                "Compare with mle(), and give a prior that suits the problem.",
            )
            warnings.append(warning)
        return warnings

    @property
    def has_pointwise(self) -> bool:
        return len(self.flat) * self.spec.rows.n <= MOST_POINTWISE

    def pointwise(self, repeats: Array | None = None) -> xr.Dataset:
        terms = self.density.likelihood.pointwise(self.flat).reshape(*self.theta.shape[:2], -1)
        # A unit that drops out at once has 0 in every draw, and ArviZ 1's LOO refuses such ties.
        is_constant = np.ptp(terms, axis=(0, 1)) < 1000 * _TIE_BREAK
        evenly = np.arange(len(self.flat)).reshape(len(terms), -1, 1) * EVEN_STRIDES[0] % 1
        terms[..., is_constant] -= _TIE_BREAK * evenly
        if repeats is not None:
            terms = np.repeat(terms, repeats, axis=-1)
        return sampled_group({"pairs": (["row"], terms)})

    def loo(self) -> _compat.Loo:
        parameters = parameter_group(self.spec, self.theta)
        return _compat.loo(parameters, self.pointwise()["pairs"], self.spec.rows.counts)

    def by_chain(self, most: int) -> "ChainDraws":
        """Return at most `most` draws, evenly spaced in each chain."""
        chains, draws, _ = self.theta.shape
        step = math.ceil(draws / max(most // chains, 1))
        theta = self.theta[:, ::step].reshape(-1, self.theta.shape[-1])
        return ChainDraws(theta, self.labels["chain"], self.labels["draw"][::step])


def _diagnosed(draws: Array) -> tuple[float, ...]:
    """Return the bulk ESS, the tail ESS and R-hat."""
    halves = draws
    if len(draws) == 1:  # one chain is judged by its two halves
        halves = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return _compat.ess(draws, "bulk"), _compat.ess(draws, "tail"), _compat.rhat(halves)


def _worst_mixing(draws: Array) -> Array:
    """Return the series whose half chains differ most, or whose autocorrelation is highest.

    Both are judged for the values and for their absolute deviations.
    """
    found = []
    centred = (draws - draws.mean(axis=(0, 1))).astype(np.float32)
    for series in (centred, np.abs(centred)):
        series = series - series.mean(axis=(0, 1))
        variances = np.maximum(np.einsum("cdi,cdi->i", series, series), 1e-30)
        halves = np.vstack([half.mean(axis=1) for half in np.array_split(series, 2, axis=1)])
        persistence = np.einsum("cdi,cdi->i", series[:, 1:], series[:, :-1])
        found += [np.argmax(x / variances) for x in (halves.var(axis=0), persistence)]
    return np.unique(found)


def sample_posterior(spec: Specification, settings: Settings) -> Draws:
    density = Density(likelihood_of(spec))
    y, stats = draw_by_nuts(density, settings)
    return Draws(density, density.theta(y), stats)
