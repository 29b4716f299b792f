"""The arguments of `predict`: for whom, of which cause or state, how far, and with which limits."""

import re
from typing import Any

import numpy as np

from rocsurv.core.arguments import choice, confidence_level, flag
from rocsurv.core.control import Control, given_controls
from rocsurv.curves.families import AUTO, FAMILIES
from rocsurv.curves.limits import Confidence
from rocsurv.curves.protocols import Model
from rocsurv.curves.request import Request
from rocsurv.data.followup.cohort import Paths
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.read import read_paths
from rocsurv.engine.timeline import Integers
from rocsurv.errors import RocsurvError
from rocsurv.models.hints import Cause, Ids, Table
from rocsurv.models.landmark_forms import is_as_of

_SET_AT_PREDICTION = ("h", "boundary", "K")


def cause_to_read(schema: Schema, type: str, cause: Cause | None) -> int | None:
    """The number of the cause to predict, or None for any event. With one cause, incidence is risk."""
    if cause is None:
        return 1 if type == "incidence" and schema.causes else None
    number = read_cause(schema, cause)
    if type in ("survival", "node"):
        raise RocsurvError(
            f"type={type!r} is the same for all causes. Use type='incidence', or leave cause out."
        )
    return number


def read_question(
    model: Model, type: str, cause: Cause | None, state: Cause | None, from_state: Cause | None, tail: object
) -> dict[str, Any]:
    """Return the fields of a `Request` that these arguments set."""
    schema = model.design.schema
    if type != "state" and not schema.is_multistate:
        if state is not None or from_state is not None:
            schema.state_space("state" if from_state is None else "fromState")
            raise RocsurvError(f"state and fromState go with type='state', and not with {type!r}.")
        return {"cause": cause_to_read(schema, type, cause), "tail": read_tail(model, type, tail)}
    space = schema.state_space("type='state'")
    if tail is not None:
        remedy = "Leave tail out" if schema.is_multistate else "Use type='incidence' or 'survival'"
        raise RocsurvError(f"The chances of states cannot be continued past the end of follow-up. {remedy}.")
    if model.forecast_range is not None:
        raise RocsurvError("A landmark model gives no table of states. Use type='incidence' with cause=.")
    start = None if from_state is None else space.number("fromState", from_state)
    if type in ("hazard", "cumhaz"):
        if cause is None and state is not None and from_state is not None:
            return {"cause": space.transition(from_state, state), "from_state": start}
        if cause is None or state is not None or from_state is not None:
            origin, to = (space.labels[x] for x in space.transitions[0])
            raise RocsurvError(
                f"Each transition has its own hazard. Choose one, as in fromState={origin!r}, state={to!r}."
            )
        number = read_cause(schema, cause)
        return {"cause": number, "from_state": space.transitions[number - 1][0]}
    if cause is not None or type in ("incidence", "node") or (state is not None and type != "state"):
        raise RocsurvError(
            f"For the chance of being in a state, write predict(fit, newdata, 'state', "
            f"state={space.labels[-1]!r}). 'survival' is that of being in none that ends follow-up."
        )
    states = range(len(space.labels)) if state is None else [space.number("state", state)]
    return {"states": tuple(states) * (type == "state"), "from_state": start}


def read_tail(model: Model, type: str, tail: object) -> str | None:
    if tail is None:
        return None
    plain = re.sub(r"[-_ ]", "", tail.lower()) if isinstance(tail, str) else tail
    family = choice("tail", plain, in_full=(AUTO, *FAMILIES))
    if model.forecast_range is not None:
        raise RocsurvError(
            "A landmark model forecasts only as far as its horizon, so it takes no tail. Refit with a longer "
            "horizon, or use rocBlend."
        )
    if type == "node":
        raise RocsurvError("A leaf's number has no tail. Leave tail out, or change type.")
    for each in model.cause_models or [model]:
        each.tails()  # refuses a model with no baseline
    return family


def read_confidence(request: Request, confInt: object, band: object) -> Confidence | None:
    level, is_band = confidence_level(confInt), flag("band", band)
    if is_band and level is None:
        raise RocsurvError("band=True widens confidence limits. Give their level too, as in confInt=0.95.")
    return None if level is None else Confidence(request, level, is_band)


def paths_to_predict(
    model: Model, newdata: Table | None, id: Ids | None, landmark: object = None
) -> tuple[Paths, Integers | None]:
    """Read the covariate paths. Without newdata they are the training subjects', whose numbers come too."""
    schema = model.design.schema
    if newdata is not None:
        return read_paths(schema, newdata, id=id, guarded=True, as_of=is_as_of(landmark)), None
    if is_as_of(landmark):
        raise RocsurvError("landmark='asOf' reads a column of newdata. Pass what join_data(None, ...) made.")
    if id is not None:
        raise RocsurvError("id= names the subjects of newdata. Pass newdata too, or leave id= out.")
    cohort = model.training.cohort
    subjects = cohort.by_appearance
    return cohort.paths(subjects, schema.label, schema.is_long_form, schema.repeated), subjects


def prediction_controls(model: Model, control: Control | None) -> Control:
    fitted = (model.training if model.has_training else model.design).control
    given = given_controls(control, of_blend="additive" in fitted)
    for name, value in given.items():
        if name not in _SET_AT_PREDICTION and not np.array_equal(value, fitted.get(name, ())):
            raise RocsurvError(
                f"control {name!r} was fixed when the model was fitted. Refit to change it; "
                f"predict can change only {', '.join(_SET_AT_PREDICTION)}."
            )
    return given
