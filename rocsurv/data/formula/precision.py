"""Numbers that their storage has moved: SAS's zeros, and decimals held in 32 or 16 bits."""

from dataclasses import replace

import numpy as np

from rocsurv.data.formula.vectors import Floats, Precision, Vector, plain_number

SAS_ZERO = 16.0**-65  # what pandas.read_sas makes of a transport file's 0


def _is_sas_zero(values: Floats) -> np.ndarray:
    # A trip through a CSV file may change the last digits.
    size = np.abs(values)
    return np.asarray((size < SAS_ZERO * (1 + 1e-12)) & (size > SAS_ZERO * (1 - 1e-12)))


def _zeroed(labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("0" if "e-79" in x and _is_sas_zero(np.array(plain_number(x))) else x for x in labels)


def with_true_zeros(vector: Vector) -> Vector:
    if vector.kind == "number" and (is_zero := _is_sas_zero(vector.values)).any():
        return replace(vector, values=np.where(is_zero, 0.0, vector.values))
    vector = replace(vector, declared=_zeroed(vector.declared))
    if (labels := _zeroed(vector.levels)) == vector.levels:
        return vector
    return replace(vector, levels=labels).with_levels(list(dict.fromkeys(labels)))


def snapped(values: Floats, constants: Floats, precision: Precision) -> Floats:
    """Give a constant's exact value to the values that equal it at their own precision."""
    if precision is None:
        return values
    with np.errstate(over="ignore", under="ignore"):
        rounded, own = constants.astype(precision), values.astype(precision)
    usable = np.isfinite(rounded) & (rounded != 0)
    if not usable.any():
        return values
    rounded, first = np.unique(rounded[usable], return_index=True)
    nearest = np.searchsorted(rounded, own).clip(max=len(rounded) - 1)
    return np.where(rounded[nearest] == own, constants[usable][first][nearest], values)
