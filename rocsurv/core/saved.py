"""The values and arrays of a saved model. Compiled loops check no bounds, so each is checked as read."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rocsurv.errors import RocsurvError

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def require(holds: object, part: str) -> None:
    if not holds:
        raise RocsurvError(f"The saved model is damaged: its {part} cannot be right. Copy or save it again.")


def take(arrays: Arrays, name: str, dtype: DTypeLike, *shape: int | None) -> np.ndarray:
    """Return the named array, which must have this kind of type and this shape. None is any length."""
    require(name in arrays, "list of arrays")
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        want in (None, have) for want, have in zip(shape, array.shape, strict=True)
    )
    require(fits and np.issubdtype(array.dtype, dtype), f"array {name!r}")
    return array


def take_finite(arrays: Arrays, name: str, *shape: int | None) -> np.ndarray:
    array = take(arrays, name, np.float64, *shape)
    require(np.isfinite(array).all(), f"array {name!r}")
    return array


def take_indices(arrays: Arrays, name: str, length: int | None, end: int) -> np.ndarray:
    array = take(arrays, name, np.int64, length)
    require(np.all((array >= 0) & (array < end)), f"array {name!r}")
    return array
