"""What can become of a row."""

from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from rocsurv.data.formula.vectors import Booleans

Fates = NDArray[np.int8]


class Fate(IntEnum):
    USED = 0  # of a subject's row; of any other, only until more is known
    BASELINE = auto()
    WITHIN = auto()
    REPLACED = auto()
    REPEAT = auto()
    TOO_OLD = auto()
    AT_END = auto()
    AFTER_END = auto()
    NO_VALUE = auto()
    NO_TIME = auto()
    NO_STATUS = auto()
    NO_FOLLOW_UP = auto()
    NO_SUBJECT = auto()
    NOT_IN_SUBSET = auto()


LABELS = [fate.name.lower().replace("_", " ").replace("follow up", "follow-up") for fate in Fate]


def undecided(n_rows: int) -> Fates:
    return np.zeros(n_rows, dtype=np.int8)


def decide(fates: Fates, rows: Booleans, fate: Fate) -> None:
    """A row keeps the first fate that it is given."""
    fates[rows & (fates == Fate.USED)] = fate
