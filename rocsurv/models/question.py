"""The arguments of `predict` that say what is to be predicted: of which cause or state, and how far."""

import re
from typing import Any

from rocsurv.core.arguments import choice
from rocsurv.curves.families import AUTO, FAMILIES
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.errors import RocsurvError
from rocsurv.models.hints import Cause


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
        return {"cause": cause_to_read(schema, type, cause), "tail": _read_tail(model, type, tail)}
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


def _read_tail(model: Model, type: str, tail: object) -> str | None:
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
