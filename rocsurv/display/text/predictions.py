"""What `print` shows of a prediction."""

import numpy as np

from rocsurv.curves.curves import Curves
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import Predicted
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock
from rocsurv.display.text.caption import with_unit
from rocsurv.display.text.words import QUANTITIES
from rocsurv.errors import counted

_HELD_STILL = (
    "Markers were held still at their last values. If they worsen before an event, that understates "
    "the risk: rocLandmark learns a prognosis from a patient's history."
)


def prediction_basis(curves: Curves) -> list[str]:
    given = []
    if curves.landmark is not None:
        words = "from" if curves.model.design.schema.repeated else "given survival to"
        when = "each landmark" if np.ndim(curves.landmark) else with_unit(f"{curves.landmark:g}")
        given = [f"{words} {when}"]
    return ["out of bag"] * curves.is_held_out + given


def quantity(curves: Curves, type: str) -> str:
    schema = curves.model.design.schema
    if schema.repeated:
        return {"cumhaz": "count of events", "hazard": "rate of events"}.get(type, type)
    if not schema.causes or type == "node":
        return QUANTITIES[type]
    if type == "survival":
        return "survival free of any event"
    event = "any event" if curves.cause is None else f"cause {schema.states[curves.cause]}"
    return f"{QUANTITIES[type]} of {event}"


def held_still_cautions(model: Model) -> list[str]:
    """For whatever speaks of a forecast."""
    return [_HELD_STILL] * (model.forecast_range is None and model.design.counts.covariates_change)


def prediction_blocks(predicted: Predicted) -> list[Block]:
    """A title, the first rows, and paragraphs on the rest and on what to be wary of."""
    n_curves, n_times = predicted.values.shape
    subjects, times = counted(n_curves, "subject"), counted(n_times, "time")
    if predicted.updates is not None:
        subjects = (
            f"{counted(len(predicted.updates.history.ids), 'subject')} in {counted(n_curves, 'forecast')}"
        )
    if predicted.horizons is not None:
        times = counted(n_times, "horizon")
    what = f"Predicted {quantity(predicted.curves, predicted.type)} for {subjects} at {times}"
    first_rows = predicted.table(n_subjects=-(-12 // n_times)).head(12)
    left_out = predicted.values.size - len(first_rows)
    more = [f"... and {counted(left_out, 'more row')} in .pred"] if left_out else []
    limits = [] if predicted.confidence is None else [f"with {predicted.confidence.name}"]
    title = ", ".join([what, *prediction_basis(predicted.curves), *limits])
    if predicted.type in ("survival", "risk", "incidence"):
        more += predicted.curves.model.design.schema.risk_cautions
    if predicted.curves.landmark is not None:
        more += held_still_cautions(predicted.curves.model)
    return [title, TableBlock(first_rows, floats=None), *map(Paragraph, more)]
