"""What every saved model holds: its cohort, formula and controls."""

from typing import Any

import numpy as np

from rocsurv.core.arguments import whole_number
from rocsurv.core.control import read_control
from rocsurv.core.saved import Arrays, Header, require, take
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.summarising import with_columns_of
from rocsurv.errors import RocsurvError, first_few, warn

_ARRAY_CONTROLS = ("inbag", "folds")
_BY_ROW = ("subject", "start", "stop", "event", "values", "cause", "competes", "states", "weight")
OF_A_COHORT = (*_BY_ROW, "ids", "by_appearance", "by_id", "cluster")


def cohort_arrays(cohort: Cohort) -> Arrays:
    return {name: getattr(cohort, name) for name in OF_A_COHORT if getattr(cohort, name) is not None}


def write_training_data(training: Training) -> tuple[Header, Arrays]:
    header: Header = {
        "schema": training.schema.to_dict(),
        "control": {name: value for name, value in training.control.items() if name not in _ARRAY_CONTROLS},
        "splitBy": training.split_by,
        "seed": training.seed,
        "origin": training.timeline.origin,
    }
    arrays = cohort_arrays(training.cohort)
    arrays |= {name: training.control[name] for name in _ARRAY_CONTROLS if training.control[name] is not None}
    return header, arrays


def read_training_data(header: Header, arrays: Arrays, ensemble: bool) -> Training:
    require(header.get("splitBy") in ("dCON", "CON"), "kind")
    schema = Schema.from_dict(header.get("schema"))
    cohort = _read_cohort(arrays, schema)
    schema = with_columns_of(schema, cohort)
    require(isinstance(header.get("control"), dict), "control")
    # Format 1 counted lengths of follow-up from 0, and its models keep their predictions.
    origin = header.get("origin") if header["version"] > 1 else 0.0
    require(type(origin) is float and 0 <= origin <= cohort.start.min(), "origin of time")
    try:
        control = read_control(
            header["control"] | {name: arrays.get(name) for name in _ARRAY_CONTROLS}, ensemble
        )
        seed = whole_number("seed", header.get("seed"), 0)
        return Training(cohort, schema, control, header["splitBy"], ensemble, seed, origin)
    except RocsurvError as error:
        raise RocsurvError(f"The saved model is damaged, or too large for this machine: {error}") from error


def _read_cohort(arrays: Arrays, schema: Schema) -> Cohort:
    subject, ids = take(arrays, "subject", np.int64, None), take(arrays, "ids", np.generic, None)
    cohort = Cohort(
        subject=subject,
        start=take(arrays, "start", np.float64, len(subject)),
        stop=take(arrays, "stop", np.float64, len(subject)),
        event=take(arrays, "event", np.bool_, len(subject)),
        values=take(arrays, "values", np.float64, len(subject), len(schema.covariates)),
        ids=ids,
        by_appearance=take(arrays, "by_appearance", np.int64, len(ids)),
        by_id=take(arrays, "by_id", np.int64, len(ids)),
        cause=take(arrays, "cause", np.int64, len(subject)) if schema.causes else None,
        weight=take(arrays, "weight", np.float64, len(subject)) if "weight" in arrays else None,
        cluster=take(arrays, "cluster", np.int64, len(ids)) if "cluster" in arrays else None,
        competes=take(arrays, "competes", np.bool_, len(subject)) if "competes" in arrays else None,
        states=take(arrays, "states", np.int64, len(subject), 2) if schema.is_multistate else None,
    )
    check_cohort(cohort, schema)
    return cohort


def ids_as_json(ids: np.ndarray) -> list[Any]:
    turned_to_text = []

    def plain(label: Any) -> Any:
        if isinstance(label, tuple):
            return [plain(part) for part in label]
        value = label.item() if isinstance(label, np.generic) else label
        if value is None or isinstance(value, str | int | float):
            return value
        turned_to_text.append(label)
        return str(label)

    labels = [plain(label) for label in ids]
    if turned_to_text:
        warn(
            f"Ids such as {first_few(turned_to_text, 2)} are saved as text, since the file holds no objects."
        )
    return labels


def id_from_json(label: Any) -> Any:
    return tuple(map(id_from_json, label)) if isinstance(label, list) else label


def check_cohort(cohort: Cohort, schema: Schema) -> None:
    subject, start, stop = cohort.subject, cohort.start, cohort.stop
    everyone = np.arange(cohort.n_subjects)
    require(
        np.all(np.diff(subject) >= 0) and np.array_equal(np.unique(subject), everyone), "list of subjects"
    )
    for order in (cohort.by_id, cohort.by_appearance):
        require(np.array_equal(np.sort(order), everyone), "order of subjects")
    continues = subject[1:] == subject[:-1]
    in_order = (start[1:] >= stop[:-1]) & (start[1:] > 0)
    has_length = (start >= 0) & (stop < np.inf) & ((start < stop) | ((start == 0) & (stop == 0)))
    require(has_length.all() and in_order[continues].all(), "intervals")
    may_go_on = schema.repeated or schema.is_multistate
    require(cohort.event.any() and (may_go_on or not cohort.event[:-1][continues].any()), "events")
    if (states := cohort.states) is not None and (space := schema.space) is not None:
        require(np.all((states >= 0) & (states < len(space.labels))), "states")
        require(np.array_equal(space.transition_numbers(states), np.asarray(cohort.cause)), "states")
    require(schema.na == "split" or not np.isnan(cohort.values).any(), "covariate values")
    for values, covariate in zip(cohort.values.T, schema.covariates, strict=True):
        require(
            not covariate.levels
            or np.isin(values[~np.isnan(values)], np.arange(len(covariate.levels))).all(),
            "factor codes",
        )
    if (cause := cohort.cause) is not None:
        numbers = np.unique(cause[cohort.event]).tolist()
        require(numbers == list(range(1, len(schema.states))) and not cause[~cohort.event].any(), "causes")
    require(cohort.weight is None or np.all((cohort.weight > 1e-12) & (cohort.weight < 1e12)), "weights")
    units = np.unique(cohort.unit)
    require(np.array_equal(units, np.arange(len(units))), "clusters")
