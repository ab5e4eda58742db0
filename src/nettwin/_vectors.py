"""The bridge from the compiled code's packed vectors to NumPy."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Scalar = TypeVar("_Scalar", bound=np.generic)


def as_array(vector: Any, dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """A view of a `librt` vec, without a copy. `dtype` must be the vector's item type."""
    return np.frombuffer(vector, dtype)
