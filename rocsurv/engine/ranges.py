"""Ranges of whole numbers, spelt out or cut into batches."""

import numpy as np
from numpy.typing import NDArray


def expand_ranges(
    first: NDArray[np.int64], end: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """List every member of every range [first, end). Return each one's range, and the members."""
    lengths = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(lengths) - lengths))[owner]


def batches(count: int, size: int) -> list[range]:
    size = max(size, 1)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def cut_ranges(
    first: NDArray[np.int64], end: NDArray[np.int64], label: np.ndarray
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Ranges [first, end), none empty, cut where the sorted `label` changes: each part's range and ends."""
    bounds = np.concatenate([[0], np.flatnonzero(label[1:] != label[:-1]) + 1, [len(label)]])
    owner, at = expand_ranges(np.searchsorted(bounds, first, "right") - 1, np.searchsorted(bounds, end))
    return owner, np.maximum(first[owner], bounds[at]), np.minimum(end[owner], bounds[at + 1])
