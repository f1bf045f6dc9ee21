"""A posterior as one netCDF file of numbers and JSON; docs/architecture.md gives the format."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import _compat
from .._data.histories import Histories
from .._data.rows import Rows
from .._data.trials import Trials
from .._designs import Design, design_named
from .._designs.life_test import LifeTest
from .._designs.trains import Trains
from .._errors import InputError
from .._families.choice import DEFAULT_SETTINGS
from .._laws.precision import Precision
from .._paths import PathLike, as_path, replacing
from .._specification.build import Assumptions, Observed, restored_specification
from .._specification.specification import Specification
from .._specification.users_priors import prior_from_record, prior_record
from .arviz_groups import data_groups, log_prior_group
from .density import Density
from .draws import Draws
from .likelihood import likelihood_of

FORMAT_VERSION = 4
_VERSION, _SPECIFICATION = "bayes_hitting_format", "bayes_hitting_specification"
_ROWS_EXTRAS = ("weight", "width", "path")
_STRETCHES = ("stretch_start", "stretch_path", "stretch_segment")


def save_posterior(spec: Specification, idata: Any, path: PathLike) -> None:
    columns = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
    listed = [*columns.items(), *([] if spec.groups is None else [("groups", spec.groups)])]
    stored: dict[str, Any] = {}
    described, along = [], "row" if spec.histories is None else "segment"
    for i, (name, values) in enumerate(listed):
        is_factor = values.dtype.kind != "f"
        stored[f"column_{i}"] = (along, (values.cat.codes if is_factor else values).to_numpy())
        levels = list(values.cat.categories) if is_factor else None
        described.append({"name": name, "levels": levels})
    record = {
        **DEFAULT_SETTINGS | spec.family.settings,
        "design": spec.design.name,
        "threshold": spec.family.threshold,
        "time_scale": spec.family.time_scale,
        "formulas": {block: terms.formula for block, terms in spec.covariates.items()},
        "groups": None if spec.groups is None else str(spec.groups.name),
        "columns": described,
        "priors": {name: prior_record(prior.distribution) for name, prior in spec.priors.items()},
        "warnings": list(spec.input_doubts),
        "resolution": spec.rows.resolution,
        "precision": asdict(spec.rows.precision),
    }
    if spec.family.windows is not None:
        record["edges"] = list(spec.family.windows.edges)
    optional = {name: getattr(spec.rows, name) for name in _ROWS_EXTRAS}
    stored |= {name: ("row", values) for name, values in optional.items() if values is not None}
    if (histories := spec.histories) is not None:
        arrays = (histories.starts, histories.path, histories.segment)
        stored |= {name: ("stretch", x) for name, x in zip(_STRETCHES, arrays, strict=True)}
        stored["segment_row"] = ("segment", histories.unit)
    if (trials := spec.design.trials) is not None:
        stored |= {"start": ("row", trials.times), "trial": ("row", trials.trial)}
        stored["trial_window"] = (("trial_number", "limit"), trials.windows)

    groups = _compat.groups_of(idata)
    # The data come from the specification, whatever a user may have done to idata since.
    for name, dataset in data_groups(spec).items():
        groups[name] = dataset.assign(stored) if name == "constant_data" else dataset
    root = xr.Dataset(attrs={_VERSION: _oldest_format(spec), _SPECIFICATION: json.dumps(record)})
    tree = xr.DataTree.from_dict({"/": root, **{k: v.drop_encoding() for k, v in groups.items()}})
    checksums = {
        f"/{name}": {
            variable: {"fletcher32": True}
            for variable, values in dataset.data_vars.items()
            if values.ndim and values.dtype.kind in "fiub"
        }
        for name, dataset in groups.items()
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=checksums)


def _oldest_format(spec: Specification) -> int:
    """That holds the fit whole, so that as many releases as possible open it."""
    rows = spec.rows
    if rows.precision.is_lossy(spec.family.time_scale):
        return 4
    optional = (spec.family.windows, rows.late_start, *(getattr(rows, x) for x in _ROWS_EXTRAS))
    if rows.resolution or any(part is not None for part in optional):
        return 3
    return 2 if spec.family.settings.get("background") or spec.input_doubts else 1


def load_posterior(path: PathLike) -> tuple[Draws, dict[str, xr.Dataset]]:
    file = as_path(path)
    name = repr(str(path))
    if not file.is_file():
        raise InputError(f"There is no file {name}. Check the path.")
    try:
        # Given a path, xarray may answer from a handle on an older file of the same name.
        with (
            file.open("rb") as stream,
            xr.open_datatree(stream, engine="h5netcdf", decode_times=False) as opened,
        ):
            _check_version(opened.attrs, name)
            tree = opened.load()
        groups = {group: node.to_dataset() for group, node in tree.children.items()}
        spec = _specification(json.loads(tree.attrs[_SPECIFICATION]), groups)
        draws = Draws.from_groups(Density(likelihood_of(spec)), groups)
        if draws.theta.shape[-1] != spec.layout.size or not np.isfinite(draws.theta).all():
            raise ValueError("its draws do not match its model")
    except (InputError, PermissionError):
        raise
    except Exception as error:  # HDF5 and JSON fail in many ways, and all mean the same here
        raise InputError(
            f"{name} is not a whole saved posterior: it is truncated, damaged or of another "
            "kind. Copy it again from its source, or fit and save again."
        ) from error
    groups.setdefault("log_prior", log_prior_group(spec, draws.theta))
    return draws, groups


def _check_version(attributes: dict[Any, Any], name: str) -> None:
    if _VERSION not in attributes:
        raise InputError(
            f"{name} is a netCDF file, but posterior.save() did not write it. Open it with "
            "arviz.from_netcdf instead."
        )
    if (version := int(attributes[_VERSION])) > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade bayes_hitting."
        )


def _study(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> tuple[Rows, Design]:
    constants, name = groups["constant_data"], record["design"]
    stated = record.get("precision", {})
    precision = Precision(**{part: float(value) for part, value in stated.items()})
    if name == Trains.name:
        times, trial, windows = (
            constants[x].to_numpy() for x in ("start", "trial", "trial_window")
        )
        trials = Trials(times, trial, windows, precision)
        return trials.intervals(), Trains(trials)
    s, r = groups["observed_data"]["pairs"].to_numpy().T
    extras: Any = {x: constants[x].to_numpy() for x in _ROWS_EXTRAS if x in constants}
    rows = Rows.of(s, r, constants["event"].to_numpy() == 1)
    rows = replace(
        rows, **extras, resolution=float(record.get("resolution", 0)), precision=precision
    )
    if not (np.isfinite(rows.total) & (np.minimum(rows.s, rows.r) >= 0)).all():
        raise ValueError("its times are no durations")
    return rows, LifeTest() if name == LifeTest.name else design_named(name)


def _specification(record: dict[str, Any], groups: dict[str, xr.Dataset]) -> Specification:
    constants = groups["constant_data"]
    rows, design = _study(record, groups)
    histories = None
    if rows.path is not None:
        histories = Histories(*(constants[x].to_numpy() for x in (*_STRETCHES, "segment_row")))
    columns = []
    for i, column in enumerate(record["columns"]):
        values = constants[f"column_{i}"].to_numpy()
        if column["levels"] is not None:
            values = pd.Categorical.from_codes(values, column["levels"])
        columns.append(pd.Series(values, name=column["name"]))
    labels = None if record["groups"] is None else columns.pop().rename(record["groups"])
    table = pd.DataFrame({column.name: column for column in columns})
    settings: dict[str, Any] = {
        name: record.get(name, default) for name, default in DEFAULT_SETTINGS.items()
    }
    if settings["response"] is not None:
        settings["edges"] = edges = [float(edge) for edge in record["edges"]]
        if not (np.diff([0.0, *edges, np.inf]) > 0).all():
            raise ValueError("its edges do not rise")
    doubts = [str(doubt) for doubt in record.get("warnings", [])]
    priors = {name: prior_from_record(prior) for name, prior in record["priors"].items()}
    scales = float(record["threshold"]), float(record["time_scale"])
    assumed = Assumptions(settings, record["formulas"], None, priors, *scales)
    return restored_specification(Observed(table, rows, design, doubts, histories, labels), assumed)
