"""A posterior as one netCDF file of numbers and JSON; see docs/reference/file_format.md."""

import io
import json
from collections.abc import Callable, Hashable
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._data.rows import Rows
from .._data.times import unit_named
from .._errors import InputError
from .._families.choice import Scales
from .._families.family import FamilyArguments
from .._inference.density import Density
from .._inference.mcmc.arviz_groups import data_groups
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.idata import restored_groups
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._likelihood.likelihood import likelihood_of
from .._paths import PathLike, as_path, write_bytes
from .._specification.covariates import restored_covariates
from .._specification.specification import Saved, Specification
from .._specification.users_priors import restored_prior
from .._warnings import WarningRecord, restored_warning, to_plain_data
from .migrations import migrated_data, migrated_groups, migrated_record, with_slashes

FORMAT_VERSION = 6
_VERSION = "bayes_hitting_format"
_SPECIFICATION = "bayes_hitting_specification"
# The optional fields of `Rows`, each with its name in the file.
_ROWS_EXTRAS = {"weight": "weight", "width": "width", "history": "path", "entry_time": "lasted_to"}


def save_posterior(
    spec: Specification,
    groups: dict[str, xr.Dataset],
    added_warnings: list[WarningRecord],
    path: PathLike,
) -> None:
    """Write a fit to a file. `added_warnings` are those from a later check or verdict."""
    columns = _covariate_columns(spec)
    record = _record_of(spec, columns) | {"marks": list(map(to_plain_data, added_warnings))}
    stored = spec.saved_arrays()
    for name, name_in_file in _ROWS_EXTRAS.items():
        if getattr(spec.rows, name) is not None:
            stored[name_in_file] = (("row",), getattr(spec.rows, name))
    for i, (_, values) in enumerate(columns):
        if _is_factor(values):
            numbers = values.cat.codes
        else:
            numbers = values
        stored[f"column_{i}"] = ((spec.covariate_dimension,), numbers.to_numpy())

    # The data come from the specification, whatever a user may have done to idata since.
    stored["table_pairs"] = (("row", "time"), spec.rows.pairs())
    stored["table_event"] = (("row",), spec.rows.event_observed.astype(int))
    # With counts, ArviZ's `row` is a unit, and so not a row of the table.
    table = xr.Dataset(stored).rename_dims(row="table_row")
    constants = data_groups(spec, with_covariates=False)["constant_data"]
    groups = groups | {"constant_data": constants.assign(table)}
    root = xr.Dataset(attrs={_VERSION: FORMAT_VERSION, _SPECIFICATION: json.dumps(record)})
    tree = xr.DataTree.from_dict({"/": root, **{k: v.drop_encoding() for k, v in groups.items()}})
    checksums = {
        f"/{name}": {
            variable: {"fletcher32": True}
            for variable, values in dataset.variables.items()
            if values.ndim and variable not in dataset.indexes and values.dtype.kind in "fiub"
        }
        for name, dataset in groups.items()
    }
    # HDF5 crashes the process if a write of its own fails, so it never sees the disk.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=checksums)
    write_bytes(path, content.getbuffer())


def _covariate_columns(spec: Specification) -> list[tuple[Hashable, pd.Series]]:
    """Return each covariate's name and column, with the groups last."""
    of_formulas = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
    columns = list(of_formulas.items())
    if spec.groups is not None:
        columns.append(("groups", spec.groups))
    return columns


def _is_factor(values: pd.Series) -> bool:
    return values.dtype.kind != "f"


def _record_of(spec: Specification, columns: list[tuple[Hashable, pd.Series]]) -> dict[str, Any]:
    """Return the part of the specification that is saved as JSON."""
    record = {
        **asdict(spec.family.arguments),
        "design": spec.design.name,
        "threshold": spec.family.threshold,
        "time_scale": spec.family.time_scale,
        "formulas": {block: terms.formula for block, terms in spec.covariates.items()},
        "groups": None if spec.groups is None else str(spec.groups.name),
        "columns": [
            {"name": name, "levels": list(values.cat.categories) if _is_factor(values) else None}
            for name, values in columns
        ],
        "priors": {name: prior.record for name, prior in spec.priors.items()},
        "warning_records": list(map(to_plain_data, spec.input_warnings)),
        "resolution": spec.rows.resolution,
        "precision": asdict(spec.rows.precision),
        "time_unit": spec.time_unit,
        **spec.saved_record(),
    }
    if spec.family.windows is not None:
        record["edges"] = list(spec.family.windows.edges)
    return record


class Loaded(NamedTuple):
    draws: Draws
    groups: dict[str, xr.Dataset]
    marks: list[WarningRecord]


def load_posterior(path: PathLike, restored: Callable[[Saved], Specification]) -> Loaded:
    """Read a file. `restored` gives the specification of its kind of study."""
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
        groups = migrated_data({name: node.to_dataset() for name, node in tree.children.items()})
        record = migrated_record(json.loads(tree.attrs[_SPECIFICATION]), tree.attrs[_VERSION])
        spec = _specification(record, groups, restored)
        marks = list(map(restored_warning, record["marks"]))
        draws = Draws.from_groups(Density(likelihood_of(spec)), groups)
        if not np.isfinite(draws.theta).all():
            raise ValueError("its draws are not finite")
    except (InputError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5 and JSON fail in many ways, and all mean the same here
        raise InputError(
            f"{name} cannot be read as a saved posterior: it is truncated, damaged or another "
            "kind of file. Copy it again from its source, or fit and save again."
        ) from error
    return Loaded(draws, restored_groups(draws, migrated_groups(draws, groups)), marks)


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


def _specification(
    record: dict[str, Any],
    groups: dict[str, xr.Dataset],
    restored: Callable[[Saved], Specification],
) -> Specification:
    """Rebuild the specification. It was validated when fitted, so check only for damage."""
    arrays = {str(name): values.to_numpy() for name, values in groups["constant_data"].items()}
    arguments = FamilyArguments(**{x.name: record[x.name] for x in fields(FamilyArguments)})
    scales = Scales(float(record["threshold"]), float(record["time_scale"]))
    rows = _rows(record, arrays["table_pairs"], arrays)
    plain = restored(Saved(record["design"], rows, arrays, arguments, scales, _edges(record)))
    columns = _columns(record, arrays)
    labels = None
    if record["groups"] is not None:
        labels = columns.pop().rename(record["groups"])
    table = pd.DataFrame({column.name: column for column in columns})
    covariates = restored_covariates(record["formulas"], table, plain.table_rows.members)
    record = with_slashes(record, [name for x in covariates.values() for name in x.names])
    return replace(
        plain.with_covariates(covariates, record),
        groups=labels,
        input_warnings=tuple(map(restored_warning, record["warning_records"])),
        priors={name: restored_prior(x) for name, x in record["priors"].items()},
        time_unit=unit_named(str(record["time_unit"])),
    )


def _edges(record: dict[str, Any]) -> list[float] | None:
    if record["response"] is None:
        return None
    edges = [float(edge) for edge in record["edges"]]
    if not (np.diff([0.0, *edges, np.inf]) > 0).all():
        raise ValueError("its edges are not increasing")
    return edges


def _rows(record: dict[str, Any], pairs: Array, saved: dict[str, Array]) -> Rows:
    stated = record["precision"]
    rows = replace(
        Rows.of(pairs[:, 0], pairs[:, 1], saved["table_event"] == 1),
        weight=saved.get("weight"),
        width=saved.get("width"),
        history=saved.get("path"),
        entry_time=saved.get("lasted_to"),
        resolution=float(record["resolution"]),
        precision=Precision(**{part: float(value) for part, value in stated.items()}),
    )
    if not (np.isfinite(rows.total) & (np.minimum(rows.s, rows.r) >= 0)).all():
        raise ValueError("its times are negative or not finite")
    return rows


def _columns(record: dict[str, Any], saved: dict[str, Array]) -> list[pd.Series]:
    columns = []
    for i, column in enumerate(record["columns"]):
        values = pd.Series(saved[f"column_{i}"], name=column["name"])
        if column["levels"] is not None:
            factor = pd.Categorical.from_codes(values, column["levels"])
            values = pd.Series(factor, name=column["name"])
        columns.append(values)
    return columns
