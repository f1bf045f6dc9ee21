"""exp, expm1, log and erfcx as straight-line arithmetic, for Numba only.

One call into the C library stops a whole loop from using the processor's vector units, which
costs the likelihood most of its speed. These agree with NumPy and SciPy to about 1e-15.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable
from numpy.polynomial import chebyshev
from scipy import special

from .._laws.numerics import Array

# No fast-math anywhere: it rounds differently in fresh and in cached code, and then a seed would
# not reproduce a chain.
INLINE: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "fastmath": False}
inlined = register_jitable(**INLINE)

_LN2_HIGH = float(np.float32(math.log(2)))  # short, so that whole multiples of it are exact
_LN2_LOW = -1.904654299957768e-09
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in a float's low bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_PIVOT = 3.75
_LEAST_POWER = -700.0  # below it, slow subnormal numbers would arise on the way
_MOST_POWER = 709.0


def _erfcx_series() -> Array:
    """Return the coefficients of (1 + 2x) erfcx(x) as a polynomial in t.

    It is smooth in t = (x - pivot) / (x + pivot), on all of -1 ≤ t ≤ 1.
    """
    t = chebyshev.chebpts1(400)
    x = _PIVOT * (1 + t) / (1 - t)
    values = (1 + 2 * x) * special.erfcx(x)
    series = chebyshev.chebfit(t, values, 23)
    series += chebyshev.chebfit(t, values - chebyshev.chebval(t, series), 23)
    return chebyshev.cheb2poly(series)


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """Reinterpret a float's bits as an integer, or the reverse."""
    other = numba.int64 if value == numba.float64 else numba.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


def _polynomial(series: Array) -> Any:
    """Return a function that evaluates a polynomial by Estrin's scheme, unrolled.

    A loop, however short, would not vectorise. The scheme pairs the terms, and then the pairs, so
    that the processor can work on several at once.
    """

    @intrinsic
    def evaluate(typing_context: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            terms = [context.get_constant(numba.float64, c) for c in series.tolist()]
            double = terms[0].type
            kind = ir.FunctionType(double, [double] * 3)
            multiply_add = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
            power = arguments[0]
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                paired = [builder.call(multiply_add, [high, power, low]) for low, high in pairs]
                terms = paired + terms[2 * len(paired) :]
                power = builder.fmul(power, power)
            return terms[0]

        return numba.float64(numba.float64), generate

    return evaluate


_expm1_over_x = _polynomial(1 / special.factorial(np.arange(1, 14)))
_atanh_over_x = _polynomial(1 / np.arange(1.0, 23, 2))
_scaled_erfcx = _polynomial(_erfcx_series())


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """Split exp(x) into power * (1 + rest), where the power is a power of two."""
    x = _LEAST_POWER if x < _LEAST_POWER else x
    x = _MOST_POWER if x > _MOST_POWER else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    whole = shifted - _ROUNDER
    rest = x - whole * _LN2_HIGH - whole * _LN2_LOW
    power = _reinterpret((_reinterpret(shifted) + 1023) << 52)
    return power, rest * _expm1_over_x(rest)


@inlined
def exp(x: float) -> float:
    power, rest = _split_exp(x)
    return 0.0 if x < _LEAST_POWER else power + power * rest


@inlined
def expm1(x: float) -> float:
    power, rest = _split_exp(x)
    return (power - 1) + power * rest


@inlined
def log(x: float) -> float:
    bits = _reinterpret(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (exponent << 52))
    z = (mantissa - 1) / (mantissa + 1)
    value = exponent * math.log(2) + 2 * z * _atanh_over_x(z * z)
    return value if (x > 2.3e-308) & (x < math.inf) else math.nan


@inlined
def erfcx(x: float) -> float:
    """Return exp(x²) erfc(x), for x ≥ 0 only."""
    inverse = 1 / ((x + _PIVOT) * (1 + 2 * x))
    t = (x - _PIVOT) * (1 + 2 * x) * inverse
    return _scaled_erfcx(t) * (x + _PIVOT) * inverse
