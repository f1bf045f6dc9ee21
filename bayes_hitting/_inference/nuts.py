"""Run NUTS on a density, whitened by its curvature at each mode that a chain starts in."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr

from .. import _compat
from .._errors import InputError, check_choice, check_count, check_probability, shown, suggest
from .._laws.numerics import Array, usable_cores
from .._specification.specification import Specification
from .density import Density, unwhitened
from .likelihood import Step
from .native import NativeStep
from .newton import Optimum
from .options import SamplingOptions

SAMPLERS = ("nutpie", "pymc")
_STATS = {"diverging", "energy", "step_size", "n_steps", "depth", "tree_depth", "acceptance_rate"}
_STATS |= {"mean_tree_accept", "maxdepth_reached", "reached_max_treedepth", "energy_error"}
# Target acceptance rates: PyMC's own for a posterior that is nearly normal, and higher ones, which
# give shorter steps, for those that are skewed or curved.
_ACCEPT_IF_NORMAL = 0.8
_ACCEPT = 0.9
_ACCEPT_WITH_BACKGROUND = 0.97
_ACCEPT_WITH_STEPS = 0.99
_PROBES = 256  # points
_NEARLY_NORMAL = 0.5  # the spread of the log density's error at them

Run: TypeAlias = tuple[Array, xr.Dataset]  # draws of shape (chains, draws, p), and their statistics


@dataclass(frozen=True)
class Settings:
    rng: np.random.Generator
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float | None = None  # None leaves it to the shape of the posterior
    nuts_sampler: str = "nutpie"
    progressbar: bool = False
    cores: int | None = None

    @classmethod
    def of(cls, spec: Specification, rng: np.random.Generator, given: SamplingOptions) -> Self:
        """What the user gave, and for the rest the defaults that suit the model."""
        known = list(SamplingOptions.__annotations__)
        for name in given.keys() - known:
            advice = suggest(name, known)
            raise InputError(f"{shown(name)} is not a setting of the sampler. {advice}")
        chosen = _defaults(spec)
        chosen.update({name: value for name, value in given.items() if value is not None})
        return cls(rng, **chosen)

    def __post_init__(self) -> None:
        for name, least in (("draws", 4), ("tune", 1), ("chains", 1)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", check_count("cores", self.cores))
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        check_choice("nuts_sampler", self.nuts_sampler, SAMPLERS)


def _defaults(spec: Specification) -> dict[str, Any]:
    if spec.family.is_costly:
        return {"draws": 500, "tune": 200}
    if _cautious_accept(spec) > _ACCEPT:  # a curved posterior mixes slowly
        return {"draws": 2000}
    # NUTS starts whitened, and but for groups it has little left to learn.
    return {"tune": 300} if spec.groups is None else {}


def _cautious_accept(spec: Specification) -> float:
    if spec.family.has_many_modes and not spec.family.is_curve:
        return _ACCEPT_WITH_BACKGROUND
    # In a step-stress test, wear can pass for stress, which bends and narrows the posterior.
    has_steps = spec.design.timetable is not None and spec.design.timetable.starts.any()
    return _ACCEPT_WITH_STEPS if has_steps else _ACCEPT


def _is_nearly_normal(density: Density, mode: Optimum, root: Array) -> bool:
    """Whether Laplace's approximation holds at draws from it. They are the same every time."""
    spec = density.spec
    if spec.family.is_costly or spec.is_bayesian_only or len(density.modes) > 1:
        return False
    white = np.random.default_rng(0).standard_normal((_PROBES, len(root)))
    with np.errstate(all="ignore"):
        values = density(unwhitened(white, mode.point, root), np.zeros(_PROBES, np.int64))[0]
        return bool(np.std(values + (white**2).sum(axis=1) / 2) < _NEARLY_NORMAL)


def run_nuts(density: Density, settings: Settings) -> Run:
    """The draws are of the density's own coordinates."""
    modes = [mode[0] for mode, _ in density.modes][: settings.chains]
    counts = [settings.chains - len(modes) + 1] + [1] * (len(modes) - 1)
    runs = [
        _run_from(density, mode, replace(settings, chains=count))
        for mode, count in zip(modes, counts, strict=True)
    ]
    stats = [stats[[name for name in stats.data_vars if name in _STATS]] for _, stats in runs]
    if len(stats) > 1:
        joined = xr.concat(stats, "chain")
    else:
        joined = stats[0]
    joined = joined.assign_coords(chain=np.arange(settings.chains))
    joined.attrs = {"inference_library": settings.nuts_sampler}
    return np.concatenate([draws for draws, _ in runs]), joined


def _run_from(density: Density, mode: Optimum, settings: Settings) -> Run:
    if not np.isfinite(mode.value):
        raise InputError(
            "The posterior density is zero at the starting values. Check the times for extreme "
            "values, and the priors against the data's units."
        )
    curvature, axes = np.linalg.eigh(mode.information)
    root = axes / np.sqrt(np.maximum(np.abs(curvature), 0.25))
    if settings.target_accept is None and _is_nearly_normal(density, mode, root):
        quick = replace(settings, target_accept=_ACCEPT_IF_NORMAL)
        draws, stats = _run(density, mode.point, root, quick)
        if not stats["diverging"].any():
            return draws, stats
    cautious = _cautious_accept(density.spec)
    settings = replace(settings, target_accept=settings.target_accept or cautious)
    if cautious == _ACCEPT or density.spec.is_bayesian_only:
        return _run(density, mode.point, root, settings)
    # The curvature at one point says little of a curved posterior, so let a short run tell.
    short = replace(settings, chains=1, tune=200, draws=800, progressbar=False)
    pilot = _run(density, mode.point, root, short)[0][0]
    covariance = 0.9 * np.cov(pilot.T) + 0.1 * root @ root.T
    return _run(density, mode.point, np.linalg.cholesky(covariance), settings)


def _run(density: Density, centre: Array, root: Array, settings: Settings) -> Run:
    size = density.layout.size
    if settings.nuts_sampler == "nutpie":
        white, stats = _nutpie(density.whitened(centre, root), size, settings)
    else:
        white, stats = _pymc(_Portable(density, centre, root), size, settings)
    if white.shape[:2] != (settings.chains, settings.draws) or np.isnan(white).any():
        raise KeyboardInterrupt  # a sampler that is stopped returns the part that it has
    return unwhitened(white, centre, root), stats


class _Portable:
    """The whitened density, in a form that PyMC can send to another process."""

    def __init__(self, density: Density, centre: Array, root: Array) -> None:
        self._arguments = (density, centre, root)
        self._step = density.whitened(centre, root)

    def __call__(self, white: Array) -> tuple[float, Array]:
        return self._step(white)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Portable, self._arguments


def _nutpie(function: Step, size: int, settings: Settings) -> Run:
    import nutpie

    def first_point(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-2, 2, size)

    model = None
    if isinstance(function, NativeStep):
        model = _compat.native_model(function, size, first_point)
    is_native = model is not None
    # Threads that call Python would mostly wait for the interpreter's lock.
    cores = min(settings.cores or (usable_cores() if is_native else 1), settings.chains)
    if (model := model or _compat.python_model(function, size, first_point)) is None:
        return _pymc(function, size, replace(settings, cores=1))
    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=int(settings.rng.integers(2**63)),
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar,
        save_warmup=False,
        return_raw_trace=is_native,
        blocking=False,  # or Ctrl-C would return a part of the draws as if it were the whole
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if is_native:
        return _compat.native_draws(trace, _STATS)
    groups = _compat.groups_of(trace)
    return groups["posterior"][_compat.DRAWN].to_numpy(), groups["sample_stats"]


class _StoppedError(Exception):
    """Ctrl-C, in a form that PyMC does not swallow."""


@contextmanager
def _interruptible() -> Iterator[Callable[..., None]]:
    """Hold Ctrl-C back until the yielded function is next called.

    Raised inside compiled code it becomes a SystemError; raised elsewhere, PyMC takes it to end one
    chain and goes on with the next.
    """
    pressed = threading.Event()

    def stop_if_pressed(**_: Any) -> None:
        if pressed.is_set():
            raise _StoppedError

    is_main = threading.current_thread() is threading.main_thread()
    is_ours = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours:
        signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield stop_if_pressed
        stop_if_pressed()
    except _StoppedError:
        raise KeyboardInterrupt from None
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _pymc(function: Step, size: int, settings: Settings) -> Run:
    import pymc as pm

    from .black_box import POINT, as_pymc_model

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)  # its notes would name the inner coordinates
    try:
        with as_pymc_model(function, size), _interruptible() as after_each_draw:
            trace = pm.sample(
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=min(settings.cores or 1, settings.chains),
                random_seed=int(settings.rng.integers(2**31)),
                target_accept=settings.target_accept,
                progressbar=settings.progressbar,
                nuts_sampler="pymc",
                compute_convergence_checks=False,
                callback=after_each_draw,
            )
    finally:
        logger.setLevel(level)
    groups = _compat.groups_of(trace)
    return groups["posterior"][POINT].to_numpy(), groups["sample_stats"]
