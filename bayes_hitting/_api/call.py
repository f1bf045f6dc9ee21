"""The line of code that makes a model."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict

from .._specification.specification import Specification


def call_of(
    constructor: Callable[..., object], spec: Specification, given: Mapping[str, object]
) -> str:
    """Return the call of `constructor` that makes this model, leaving out default arguments.

    `given` holds the arguments that the specification does not keep in their original form.
    """
    family = spec.family.arguments
    arguments: dict[str, object] = {
        "design": spec.design.name,
        "threshold": spec.family.threshold,
        "groups": None if spec.groups is None else spec.groups.name,
        **asdict(family),
        **{block: terms.formula for block, terms in spec.covariates.items()},
        **given,
    }
    if family.response is not None or family.variance == spec.design.restrictions.variances[0]:
        del arguments["variance"]  # the other arguments imply it

    data, *others = inspect.signature(constructor).parameters.values()
    listed = [data.name]
    for parameter in others:
        value = arguments.get(parameter.name, parameter.default)
        if hasattr(value, "shape"):  # an array of onsets would not print as code
            listed.append(f"{parameter.name}={parameter.name}")
        elif repr(value) != repr(parameter.default):
            listed.append(f"{parameter.name}={value!r}")
    if spec.priors:
        listed.append(f"priors={{name: priors[name] for name in {list(spec.priors)}}}")
    return f"bh.{spec.design.wording.constructor}({', '.join(listed)})"
