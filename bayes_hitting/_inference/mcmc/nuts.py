"""The sampler's settings, and one run of NUTS, by nutpie or by PyMC."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from ... import __version__, _compat
from ..._errors import InputError, check_choice, check_count, check_probability, shown, suggest
from ..._laws.numerics import Array, Step, usable_cores
from ..._likelihood.native import NativeStep
from ..._progress import is_watched
from ..._specification.specification import Specification
from ..density import Density
from .mixture import Mixture, unwarped
from .options import SamplingOptions

SAMPLERS = ("nutpie", "pymc")
_MOST_VALUES = 200_000_000  # which take 1.6 GB
_VALUES_BESIDE_A_DRAW = 30  # the sampler's statistics
# The samplers' options that would change what comes back, or that speak of the parameters.
_OURS = {
    "seed",
    "blocking",
    "save_warmup",
    "return_raw_trace",
    "progress_bar",
    "init_mean",
    "initvals",
    "step",
    "var_names",
    "callback",
    "discard_tuned_samples",
    "compute_convergence_checks",
    "idata_kwargs",
    "return_inferencedata",
}
_STATS = {
    "diverging", "energy", "step_size", "n_steps", "depth", "tree_depth", "acceptance_rate",
    "mean_tree_accept", "maxdepth_reached", "reached_max_treedepth", "energy_error",
}  # fmt: skip
_NUTPIES_NAMES = {"max_treedepth": "maxdepth"}  # of PyMC's options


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
    nuts_sampler_kwargs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Specification, rng: np.random.Generator, given: SamplingOptions) -> Self:
        """Return the settings that the user gave, with the model's defaults for the rest."""
        known = list(SamplingOptions.__annotations__)
        for name in given.keys() - known:
            advice = suggest(name, known)
            raise InputError(f"{shown(name)} is not a setting of the sampler. {advice}")
        chosen = _defaults(spec)
        chosen.update({name: value for name, value in given.items() if value is not None})
        settings = cls(rng, **chosen)
        steps = settings.chains * (settings.tune + settings.draws)
        if steps > (most := _MOST_VALUES // (spec.layout.size + _VALUES_BESIDE_A_DRAW)):
            raise InputError(
                f"The chains would take {steps:,} steps in all, and the limit for this model is "
                f"{most:,}. Lower draws=, tune= or chains=."
            )
        return settings

    def __post_init__(self) -> None:
        for name, least in (("draws", 4), ("tune", 1), ("chains", 1)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        if self.cores is not None:
            object.__setattr__(self, "cores", check_count("cores", self.cores))
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        check_choice("nuts_sampler", self.nuts_sampler, SAMPLERS)
        if not isinstance(self.nuts_sampler_kwargs, Mapping):
            raise InputError(
                f"nuts_sampler_kwargs= must be a dict, not {shown(self.nuts_sampler_kwargs)}."
            )
        for name in _OURS.intersection(self.nuts_sampler_kwargs):
            raise InputError(
                f"{shown(name)} cannot be passed to the sampler, which runs in whitened "
                "coordinates that sample() sets up. posterior.idata is always made, with the "
                "log-likelihood and the log priors. For full control, use to_pymc()."
            )


def _defaults(spec: Specification) -> dict[str, Any]:
    if spec.family.is_costly:
        return {"draws": 500, "tune": 200}
    # NUTS starts in whitened coordinates, so it needs little tuning unless there are groups.
    if spec.groups is not None:
        return {}
    if spec.family.can_cure:  # each draw is costly, and nearly independent
        return {"draws": 500, "tune": 150}
    if spec.family.is_curve:
        return {"tune": 150}
    # With less, a mixture's run often has a divergence, and must then be repeated.
    return {"tune": 300}


class Run(NamedTuple):
    draws: Array  # (chains, draws, p)
    stats: xr.Dataset


def run_nuts(density: Density, mixture: Mixture, settings: Settings) -> Run:
    """Run NUTS, and return the draws in the density's own coordinates."""
    sampler = _nutpie if settings.nuts_sampler == "nutpie" else _pymc
    step = density.warped(mixture)
    try:
        z, stats = sampler(step, density.layout.size, settings)
    except (AttributeError, TypeError, ValueError) as error:
        if not settings.nuts_sampler_kwargs:
            raise
        names = ", ".join(map(shown, settings.nuts_sampler_kwargs))
        raise InputError(
            f"{settings.nuts_sampler} refused the options {names}: {error}. Check their spelling, "
            "and see that sampler's documentation."
        ) from error
    if z.shape[:2] != (settings.chains, settings.draws) or np.isnan(z).any():
        raise KeyboardInterrupt  # a sampler that is stopped returns the part that it has
    stats = stats[[name for name in stats.data_vars if name in _STATS]]
    stats = stats.assign_coords(chain=np.arange(settings.chains))
    stats.attrs = {
        "bayes_hitting_version": __version__,
        "inference_library": settings.nuts_sampler,
        "inference_library_version": import_module(settings.nuts_sampler).__version__,
        "chains": settings.chains,
        "draws": settings.draws,
        "tuning_steps": settings.tune,
        "target_accept": settings.target_accept,
        "nuts_sampler_kwargs": repr(dict(settings.nuts_sampler_kwargs)),
    }
    return Run(unwarped(density, mixture, z, settings.rng), stats)


def _nutpie(function: Step, size: int, settings: Settings) -> Run:
    import nutpie

    def first_point(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-2, 2, size)

    is_native = isinstance(function, NativeStep)
    make_model = _compat.native_model if is_native else _compat.python_model
    # Threads that call Python would mostly wait for the interpreter's lock.
    cores = min(settings.cores or (usable_cores() if is_native else 1), settings.chains)
    sampler = nutpie.sample(
        make_model(function, size, first_point),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=int(settings.rng.integers(2**63)),
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar and is_watched(),
        save_warmup=False,
        return_raw_trace=is_native,
        blocking=False,  # or Ctrl-C would return a part of the draws as if it were the whole
        **{_NUTPIES_NAMES.get(name, name): x for name, x in settings.nuts_sampler_kwargs.items()},
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if is_native:
        return Run(*_compat.native_draws(trace, _STATS))
    groups = _compat.groups_of(trace)
    return Run(groups["posterior"][_compat.DRAWN].to_numpy(), groups["sample_stats"])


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

    from ..black_box import POINT, as_pymc_model

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)  # its messages would name the inner coordinates
    try:
        with as_pymc_model(function, size), _interruptible() as after_each_draw:
            trace = pm.sample(
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=min(settings.cores or 1, settings.chains),
                random_seed=int(settings.rng.integers(2**31)),
                target_accept=settings.target_accept,
                progressbar=settings.progressbar and is_watched(),
                nuts_sampler="pymc",
                compute_convergence_checks=False,
                callback=after_each_draw,
                **settings.nuts_sampler_kwargs,
            )
    finally:
        logger.setLevel(level)
    groups = _compat.groups_of(trace)
    return Run(groups["posterior"][POINT].to_numpy(), groups["sample_stats"])
