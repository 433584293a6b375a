"""Values as bytes for the journey to or from a worker. Nothing here is ever stored."""

import io
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray


def packed(value: Any) -> bytes:
    """A pickle in which arrays keep their layout in memory.

    numpy orders a sum by the layout, so a view that arrived as a compact copy would add up to
    other last digits on a cluster than on threads.
    """
    cloudpickle = import_module("cloudpickle")  # it comes with dask, which is optional

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc, name-defined]
        def reducer_override(self, part: Any) -> Any:
            if type(part) is np.ndarray and not part.dtype.hasobject and not part.flags.forc:
                return _laid_out, (part.copy(), part.strides, part.flags.writeable)
            return super().reducer_override(part)

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def _laid_out(values: NDArray[Any], strides: tuple[int, ...], writeable: bool) -> NDArray[Any]:
    reach = [(length - 1) * stride for length, stride in zip(values.shape, strides, strict=True)]
    memory = np.empty(sum(map(abs, reach)) + values.itemsize, np.uint8)
    first = -sum(each for each in reach if each < 0)  # a reversed axis starts at the far end
    array = np.ndarray(values.shape, values.dtype, memory, offset=first, strides=strides)
    array[...] = values
    array.flags.writeable = writeable
    return array
