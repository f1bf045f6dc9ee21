"""The probability that a row belongs to the mixture's background component."""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit

from .._errors import InputError
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._specification.specification import Specification

_NO_BACKGROUND = -600.0  # as log odds


def background_probability(spec: Specification, theta: Array) -> Array:
    """Return each row's probability of belonging to the background, averaged over the thetas."""
    if "background_share" not in spec.layout.names:
        raise InputError("The model has no background. Fit it with background=True first.")
    # A design's normaliser divides both parts alike, so leave it out.
    design = spec.design.with_s_given(survived_to_s=False)
    likelihood = likelihood_of(replace(spec, design=design), replace(spec.rows, entry_time=None))
    weight_index = spec.layout.names.index("background_share")
    main = np.zeros(spec.rows.n)
    for point in theta:
        alone = np.where(np.arange(len(point)) == weight_index, _NO_BACKGROUND, point)
        both, main_only = likelihood.pointwise(np.array([point, alone]))
        main += np.exp(log_expit(-point[weight_index]) + main_only - both)
    return np.clip(1 - main / len(theta), 0, 1)
