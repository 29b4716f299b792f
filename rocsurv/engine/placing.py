"""Where each case's marker lies among its controls', for several markers at once."""

import numpy as np

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers


@kernel
def add_outranked(
    markers: Floats,
    time: Integers,
    weight: Floats,
    first_case: Integers,
    lowest: Floats,
    highest: Floats,
    outranked: Floats,
) -> None:
    """Add to each case the weight of its controls that are below it, and half that of those tied with it.

    A row of `markers` is a control at one `time`, whose cases are `first_case[time]` up to the next time's.
    Markers from `lowest` to `highest` tie with the case's. All four tables have a column for each marker.
    """
    for control in range(len(time)):
        half = weight[control] / 2
        for case in range(np.uint64(first_case[time[control]]), np.uint64(first_case[time[control] + 1])):
            for j in range(markers.shape[1]):
                marker = markers[control, j]
                outranked[case, j] += half * ((marker < lowest[case, j]) + (marker <= highest[case, j]))
