"""The lines that say what was fitted, shared by the model and its results."""

from .._specification.specification import Specification


def overview(spec: Specification) -> str:
    rows = spec.rows
    counts = f"{rows.n} rows, {int((~rows.seen).sum())} censored"
    if not rows.reached.all():
        counts += f", {int((~rows.reached).sum())} with no intervention"
    parts = [counts, f"{spec.design} design", f"{spec.structure} variances"]
    parts.append(f"threshold {spec.threshold:g}")
    parts += [f"leak {spec.leak:g}"] if spec.leak else []
    parts += [f"{block} ~ {terms.formula}" for block, terms in spec.covariates.items()]
    if spec.groups is not None:
        parts.append(f"pooled over {spec.layout.group_count} groups of {spec.groups.name}")
    return "; ".join(parts) + "."


def legend(spec: Specification) -> str:
    text = "mu is the drift and var the variance, before (1) and after (2) the intervention"
    if spec.proportional:
        text += "; k is var / mu"
    if spec.covariates:
        text += ". They hold at the covariates' means and first levels; a coefficient is the change"
        text += " in the log per unit of its column"
    return text + "."
