"""What `print` shows of a prediction."""

import pandas as pd

from rocsurv.curves.curves import Curves
from rocsurv.curves.table import Predicted
from rocsurv.display.text.words import QUANTITIES
from rocsurv.errors import counted


def prediction_basis(curves: Curves) -> list[str]:
    given = [] if curves.landmark is None else [f"given survival to {curves.landmark:g}"]
    return ["out of bag"] * curves.is_held_out + given


def prediction_parts(predicted: Predicted) -> tuple[str, pd.DataFrame, list[str]]:
    """A title, the first rows, and a line on the rest if there are more."""
    subjects, times = counted(len(predicted.values), "subject"), counted(len(predicted.times), "time")
    what = f"Predicted {QUANTITIES[predicted.type]} for {subjects} at {times}"
    first_rows = predicted.table(n_subjects=-(-12 // len(predicted.times))).head(12)
    left_out = predicted.values.size - len(first_rows)
    more = [f"... and {counted(left_out, 'more row')} in .pred"] if left_out else []
    return ", ".join([what, *prediction_basis(predicted.curves)]), first_rows, more


def prediction_text(predicted: Predicted) -> str:
    title, first_rows, more = prediction_parts(predicted)
    return "\n".join([title, first_rows.to_string(index=False), *more])
