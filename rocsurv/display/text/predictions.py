"""What `print` shows of a prediction."""

import numpy as np

from rocsurv.curves.curves import Curves
from rocsurv.curves.protocols import Model
from rocsurv.curves.states import EachState, StateCurves
from rocsurv.curves.table import Predicted
from rocsurv.curves.tails import TailedCurves
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock
from rocsurv.display.text.caption import with_unit
from rocsurv.display.text.tails import tail_blocks
from rocsurv.display.text.words import QUANTITIES
from rocsurv.errors import counted

_HELD_STILL = (
    "Markers were held still at their last values. If they worsen before an event, that understates "
    "the risk: rocLandmark learns a prognosis from a patient's history."
)


def prediction_basis(curves: Curves) -> list[str]:
    given, landmark, schema = [], curves.landmark, curves.model.design.schema
    when = "" if landmark is None else "each landmark" if np.ndim(landmark) else with_unit(f"{landmark:g}")
    whole = curves.whole if isinstance(curves, EachState) else curves
    if isinstance(whole, StateCurves) and schema.is_multistate and whole.cause is None:
        starts = [whole.space.labels[x] for x in np.unique(whole.from_state[~np.isnan(whole.entry)])]
        given = [f"from {starts[0] if len(starts) == 1 else 'the state'} at {when or 'entry'}"]
    elif when:
        given = [f"{'from' if schema.repeated or schema.space else 'given survival to'} {when}"]
    return ["out of bag"] * curves.is_held_out + given


def quantity(curves: Curves, type: str) -> str:
    schema = curves.model.design.schema
    if schema.repeated:
        return {"cumhaz": "count of events", "hazard": "rate of events"}.get(type, type)
    if isinstance(curves, EachState):
        return f"probability of {f'state {curves.labels[0]}' if len(curves.labels) == 1 else 'each state'}"
    if not schema.causes or type == "node":
        return QUANTITIES[type]
    if schema.space is not None:
        ends = " or ".join(schema.space.labels[x] for x in schema.space.absorbing)
        of = ends if curves.cause is None else schema.states[curves.cause]
        return f"survival free of {ends}" if type == "survival" else f"{QUANTITIES[type]} of {of}"
    if type == "survival":
        return "survival free of any event"
    event = "any event" if curves.cause is None else f"cause {schema.states[curves.cause]}"
    return f"{QUANTITIES[type]} of {event}"


def held_still_cautions(model: Model) -> list[str]:
    """For whatever speaks of a forecast."""
    return [_HELD_STILL] * (model.forecast_range is None and model.design.counts.covariates_change)


def prediction_blocks(predicted: Predicted) -> list[Block]:
    """A title, the first rows, and paragraphs on the rest and on what to be wary of."""
    curves, (n_curves, n_times) = predicted.curves, predicted.values.shape
    n_curves //= len(curves.states) if isinstance(curves, EachState) else 1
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
    on_tail = tail_blocks(curves, predicted.times) if isinstance(curves, TailedCurves) else []
    return [title, TableBlock(first_rows, floats=None), *map(Paragraph, more), *on_tail]
