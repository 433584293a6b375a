"""Array types shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def frozen(values: Any) -> Floats:
    """A read-only float copy, so that results cannot change under their owner."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def divide_up(top: int, bottom: int) -> int:
    """The quotient, rounded up. Floats would lose the last digits of a large count."""
    return -(-top // bottom)


def ratio(top: Any, bottom: Any, otherwise: float = np.nan) -> Floats:
    """`top / bottom`, and `otherwise` where the bottom is zero."""
    top = np.asarray(top, float)
    bottom = np.asarray(bottom, float)
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    np.divide(top, bottom, out=out, where=bottom != 0)
    return out
