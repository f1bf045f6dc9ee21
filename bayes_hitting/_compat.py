"""Everything that differs between PyMC 5 and 6, and every use of nutpie's private parts."""

import dataclasses
import inspect
import itertools
import re
import secrets
import threading
import warnings
from collections.abc import Callable, Collection
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ._laws.numerics import Array

with warnings.catch_warnings():
    # ArviZ 0.x announces its successor on import; both are supported here.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

_DATATREE = int(az.__version__.split(".")[0]) >= 1
LOO_PIT_MATCHES_NAMES = _DATATREE  # it looks for a log-likelihood with each variable's name
PLOTS_CENSORED = _DATATREE  # it has `plot_ppc_censored`
PLOTS_FOLLOW_OBSERVED = not _DATATREE  # a predictive plot shows the variables of `observed_data`
# PyTensor's settings are global, so only one thread at a time may change or rely on them.
PYTENSOR_LOCK = threading.RLock()
DRAWN = "white"  # the name of nutpie's only variable, the whitened parameters
_UNRELIABLE_PARETO_K = 0.7
# A row whose log-likelihood varies less has nearly equal weights, whatever the shape of their tail.
_HARMLESS_RANGE = 1.0


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Wrap datasets in the container that the installed ArviZ takes."""
    if _DATATREE:
        return xr.DataTree.from_dict(groups)
    return az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if _DATATREE:
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name].copy() for name in idata.groups()}  # shallow, as the above is


def set_groups(idata: Any, groups: dict[str, xr.Dataset]) -> None:
    """Add or replace groups in place."""
    if _DATATREE:
        idata.update({name: xr.DataTree(group) for name, group in groups.items()})
    else:
        idata.extend(inference_data(groups), join="right")


def _split_evenly(draws: Array) -> Array:
    """Return the draws that ArviZ keeps when it splits the chains in two."""
    if draws.shape[1] % 2:
        return np.delete(draws, draws.shape[1] // 2, axis=1)
    return draws


def _normal_scores(draws: Array) -> Array:
    """Return ArviZ's normalised ranks, which take it three times as long."""
    _, positions, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[positions].reshape(draws.shape)
    return np.where(np.isnan(draws), np.nan, scores)


def ess(draws: Array, method: str) -> float:
    if method == "bulk":
        draws, method = _normal_scores(_split_evenly(draws)), "mean"
    return float(az.ess(draws, method=method, prob=(0.05, 0.95) if method == "tail" else None))


def rhat(draws: Array) -> float:
    draws = _split_evenly(draws)
    folded = np.abs(draws - np.median(draws))
    return max(float(az.rhat(_normal_scores(x), method="split")) for x in (draws, folded))


class Loo(NamedTuple):
    elpd: float
    se: float
    unreliable: int  # how many units have a Pareto k that is too high
    by_row: Array


def error_of_sum(by_row: Array, counts: Array) -> float:
    """Return the standard error of a sum over the units, as the installed ArviZ has it."""
    return float(np.sqrt(counts.sum() * np.cov(by_row, fweights=counts, ddof=int(_DATATREE))))


def loo(posterior: xr.Dataset, terms: xr.DataArray, counts: Array) -> Loo:
    """Return the expected log predictive density by Pareto-smoothed importance sampling.

    `terms` are the rows' log-likelihoods. A row's `counts` of units are left out one at a time.
    """
    kept = {"posterior": posterior, "log_likelihood": terms.to_dataset()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter", UserWarning)
        # ArviZ 0.x would take the scale, and with it the sign, from the user's settings.
        scale = {} if _DATATREE else {"scale": "log"}
        result = az.loo(inference_data(kept), pointwise=True, **scale)
    by_row = np.asarray(result.elpd_i if _DATATREE else result.loo_i)
    varies = np.ptp(terms.to_numpy(), axis=(0, 1)) > _HARMLESS_RANGE
    unreliable = int(counts @ (varies & (np.asarray(result.pareto_k) > _UNRELIABLE_PARETO_K)))
    return Loo(float(by_row @ counts), error_of_sum(by_row, counts), unreliable, by_row)


def find_map(model: Any, name: str, start: Array, **options: Any) -> Array:
    """Run `pm.find_MAP` from exactly `start`, and return the variable of that name."""
    import pymc as pm

    options |= {"model": model, "progressbar": False, "method": "L-BFGS-B"}
    if "return_inferencedata" not in inspect.signature(pm.find_MAP).parameters:
        return np.asarray(pm.find_MAP(start={name: start}, **options)[name])
    with warnings.catch_warnings():
        # The caller judges convergence itself, from the gradient and the curvature.
        warnings.filterwarnings("ignore", "The optimizer did not converge", UserWarning)
        options |= {"jitter": False, "return_inferencedata": True}
        return np.asarray(pm.find_MAP(initvals={name: start}, **options).posterior[name][0, 0])


def native_model(step: Any, size: int, first_point: Callable[[int], Array]) -> Any:
    """Return a model that nutpie runs without Python. It keeps `step`, a `NativeStep`, alive.

    A changed C interface would crash rather than raise, so pyproject.toml allows one series only.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    known = {
        "dims": {}, "_coords": {}, "_n_dim": size, "_shapes": {DRAWN: (size,)}, "n_expanded": size,
        "shape_info": ([DRAWN], [slice(0, size)], [(size,)]), "initial_point_func": first_point,
        "compiled_logp_func": step.function, "compiled_expand_func": step.copier,
        "user_data": step.table, "shared_data": {}, "shared_var_keys": {},
        "logp_func": step, "expand_func": None,
    }  # fmt: skip
    names = {field.name for field in dataclasses.fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**{name: known[name] for name in names & known.keys()})


def native_draws(trace: Any, wanted: Collection[str]) -> tuple[Array, xr.Dataset]:
    """Read the draws and statistics from a `native_model`'s raw trace, as ArviZ is far slower."""
    import pyarrow as pa

    draws = []
    stats = []
    for points, sampler_stats in zip(*trace.get_arrow_trace(), strict=True):
        points = pa.record_batch(points)
        sampler_stats = pa.record_batch(sampler_stats)
        tuned = np.asarray(sampler_stats["tuning"]).sum()
        draws.append(np.asarray(points[DRAWN].flatten()).reshape(len(points), -1)[tuned:])
        names = [name for name in sampler_stats.schema.names if name in wanted]
        stats.append({name: np.asarray(sampler_stats[name])[tuned:] for name in names})
    if len({len(chain) for chain in draws}) > 1:
        raise KeyboardInterrupt  # a sampler that is stopped returns the part that it has
    variables = {name: (("chain", "draw"), np.array([x[name] for x in stats])) for name in stats[0]}
    return np.array(draws), xr.Dataset(variables, {"draw": np.arange(len(draws[0]))})


def python_model(step: Callable[..., Any], size: int, first_point: Callable[[int], Array]) -> Any:
    """Return a model that nutpie runs through Python."""
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        size,
        make_logp_fn=lambda: step,
        make_expand_fn=lambda *seeds: lambda white: {DRAWN: white},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=[DRAWN],
        make_initial_point_fn=first_point,
    )


def with_gradient(op: Any) -> Any:
    """Register an Op class's `_gradient` under the name that PyTensor looks for."""
    setattr(op, "pullback" if hasattr(op.__base__, "pullback") else "L_op", op._gradient)
    return op


def derived_gradient(base: Any, op: Any, *arguments: Any) -> list[Any]:
    """Return the gradient that a base class gives an Op, by the installed PyTensor's name."""
    method = base.pullback if hasattr(base, "pullback") else base.L_op
    return list(method(op, *arguments))


def without_notice_of_object_mode(variable: Any) -> Any:
    """Stop PyTensor 3 from warning that it draws this variable in Python, and return it.

    A whole array of pairs is drawn in one call of NumPy, so Numba would gain nothing.
    """
    if int(version("pytensor").split(".")[0]) < 3:
        return variable
    try:
        from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
    except ImportError:  # a private name, which only spares the user a notice
        return variable

    @numba_core_rv_funcify.register(type(variable.owner.op))
    def fall_back(op: Any, node: Any) -> None:
        warnings.filterwarnings("ignore", f"Numba will use object mode to run {re.escape(str(op))}")
        raise NotImplementedError

    return variable


def number_numba_functions_apart() -> None:
    """Keep cached functions from two processes apart, as PyTensor 3 itself does.

    Numba links machine code by a function's name and a serial number. PyTensor 2 gives every graph
    one name, so a graph from the cache can run the code of another that got the same number.
    """
    if int(version("pytensor").split(".")[0]) < 3:
        from numba.core.bytecode import FunctionIdentity

        FunctionIdentity._unique_ids = itertools.count(secrets.randbits(63))
