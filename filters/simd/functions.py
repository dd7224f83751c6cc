"""Logarithm, exponential and rotation on lanes, by minimax polynomials."""

from stillscene.filters.simd.compiler import inlined
from stillscene.filters.simd.lanes import Lanes, bits_of, fma, from_bits, to_float, where

_ROUNDER = 1.5 * 2**23  # adding it rounds a float32 to a whole number, which is then its low bits
SMALLEST_EXPONENT = -100.0


@inlined
def log2(x: Lanes) -> Lanes:
    """Return the base-2 logarithm of positive ``x``, with an error under 2e-5."""
    bits = bits_of(x)
    m = from_bits(bits & 0x7FFFFF | 0x3F800000) - 1
    series = fma(fma(fma(fma(0.046381644, m, -0.19626146), m, 0.41758963), m, -0.70966101), m, 1.4419655)
    return fma(series, m, to_float((bits >> 23) - 127))


@inlined
def exp2(x: Lanes) -> Lanes:
    """Return 2^x for ``x`` under 128, with a relative error of 1e-4.

    The result is zero for NaN and under ``SMALLEST_EXPONENT``, because subnormal numbers are slow.
    """
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    series = fma(fma(fma(0.055008124, f, 0.24221085), f, 0.693283), f, 1.0)
    return where(x > SMALLEST_EXPONENT, from_bits(bits_of(series) + (bits_of(rounded) << 23)), 0.0)


@inlined
def rotated(real: Lanes, imaginary: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """Multiply a complex number by exp(2πj·turns), with an error under 2e-3."""
    t = turns - ((turns + _ROUNDER) - _ROUNDER)
    square = t * t
    sine = t * fma(fma(fma(-56.084243, square, 77.92956), square, -41.093651), square, 6.2786335)
    cosine = fma(fma(fma(-60.5805, square, 61.532969), square, -19.603486), square, 1.0)
    return real * cosine - imaginary * sine, fma(real, sine, imaginary * cosine)
