"""Logarithms, exponentials and normal quantiles as polynomials, for scalars or lanes.

One call to libm would stop a loop from vectorising. Each function is within 1e-12, relative,
of the true value over the range that it states.
"""

import math

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.lanes import WIDTH, Vector, as_bits, as_float, fma, load, maximum, sqrt, store

# Adding this to a small float leaves the nearest integer in the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_ONE = 0x3FF0000000000000
_LN2 = math.log(2)

# Coefficients run from the constant term up. Chebyshev fit of 2·atanh(s)/s in s², |s| < 0.172.
_LOG = (
    2.0, 0.6666666666737868, 0.3999999879244169, 0.28571755535032944, 0.22191337428065783,
    0.19363884986633198,
)  # fmt: skip
# Chebyshev fit of 2^r for |r| ≤ ½.
_EXP2 = (
    1.0, 0.6931471805599453, 0.2402265069581299, 0.055504108664760424, 0.009618129159402558,
    0.0013333558179043112, 0.00015403455852453838, 1.525268684626772e-05,
    1.3255224878668817e-06, 1.0203121063391729e-07,
)  # fmt: skip
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(10))
# Least-squares rational fit of quantile(p)/(2p−1) in t = √(4 − ln 4p(1−p)) − 2.
_QUANTILE_TOP = (
    1.253314137315201, 0.09379111675486308, 0.9441868409082588, 0.18192599110129654,
    0.3229193316609199, 0.07444909106045033, 0.07193292382686477, 0.019139238200406958,
    0.012199525557073891, 0.003644671260954341, -4.997570853237785e-07, 0.0009191260709952073,
)  # fmt: skip
_QUANTILE_BOTTOM = (
    1.0, -0.9723630672848733, 1.3012963521202354, -0.6958685148908652, 0.4621830467261422,
    -0.14508342675825506, 0.06847584087624203, -0.012274781356396203, 0.006875581212362365,
    -0.0012697144040892967, 0.0006496741299488775, -1.0618218097980192e-08,
)  # fmt: skip


@inline
def _polynomial(x: Vector, terms: tuple[float, ...]) -> Vector:
    value = fma(x, terms[-1], terms[-2])
    for power in range(len(terms) - 3, -1, -1):
        value = fma(value, x, terms[power])
    return value


@inline
def log(x: Vector) -> Vector:
    """ln x, for positive x that is not subnormal."""
    shifted = as_bits(x) + (_ONE - _ROOT_HALF)
    exponent = as_float((shifted >> 52) | 0x4330000000000000) - (2.0**52 + 1023)
    mantissa = as_float((shifted & 0x000FFFFFFFFFFFFF) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, _LN2, s * _polynomial(s * s, _LOG))


@inline
def exp2(x: Vector) -> Vector:
    """2^x, for |x| ≤ 1020. Outside that range the result is rubbish."""
    rounded = x + ROUNDER
    fraction = _polynomial(x - (rounded - ROUNDER), _EXP2)
    return as_float(as_bits(fraction) + (as_bits(rounded) << 52))


@inline
def exp(x: Vector) -> Vector:
    """e^x, for x ≤ 700. Below −700 it stays at e^−700."""
    return exp2(maximum(x, -700.0) * (1 / _LN2))


@inline
def exp_near_zero(x: Vector) -> Vector:
    """e^x, for |x| ≤ 0.2, in fewer steps."""
    return _polynomial(x, _EXP_SERIES)


@inline
def _quantile(p: Vector, t: Vector) -> Vector:
    return (2.0 * p - 1.0) * _polynomial(t, _QUANTILE_TOP) / _polynomial(t, _QUANTILE_BOTTOM)


@inline
def normal_quantile(p: Vector) -> Vector:
    """The standard normal's inverse distribution function, for 2⁻⁵⁰ ≤ p ≤ 1 − 2⁻⁵⁰."""
    return _quantile(p, sqrt(4.0 - log(4.0 * p * (1.0 - p))) - 2.0)


@stage
def to_normals(values: Floats, count: int, scratch: Floats) -> None:
    """`normal_quantile` in place. In short loops, the processor overlaps more of the steps."""
    for at in range(0, count, WIDTH):
        p = load(values, at)
        store(scratch, at, log(4.0 * p * (1.0 - p)))
    for at in range(0, count, WIDTH):
        store(scratch, at, sqrt(4.0 - load(scratch, at)) - 2.0)
    for at in range(0, count, WIDTH):
        store(values, at, _quantile(load(values, at), load(scratch, at)))
