"""Short codes for approximate sizes: floating-point numbers that round up.

They take the place of Lemma 2 of Alstrup, Dahlgaard and Knudsen, whose powers of 1 + ε are not integers.
Rounding to p significant bits adds less than a fraction 2^(1-p), and the code of x takes about
p + log log x bits.
"""

from .._errors import BadLabel
from .aligned import MAX_EXPONENT, align


def round_up(value: int, precision: int) -> int:
    """The least number that is at least `value` and has at most `precision` significant bits."""
    return align(value, max(0, value.bit_length() - precision))


def pack(rounded: int, precision: int) -> int:
    """The rank of `rounded` among the numbers of at most `precision` significant bits."""
    exponent = max(0, rounded.bit_length() - precision)
    return (exponent << (precision - 1)) + (rounded >> exponent)


def unpack(code: int, precision: int) -> int:
    exponent = max(0, (code >> (precision - 1)) - 1)
    if exponent > MAX_EXPONENT:
        raise BadLabel("an interval is too large for any graph")
    return (code - (exponent << (precision - 1))) << exponent
