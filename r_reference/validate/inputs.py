"""How data are read, against Surv, aeqSurv, tmerge, survSplit and survcheck."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rocsurv
from r_reference import bridge
from r_reference.validate.cohorts import COHORTS, INTERVALS, Cohort, expecting
from r_reference.validate.compare import Pair
from rocsurv.data.read import read_training


def as_read(formula: str, data: Any, **options: Any) -> pd.DataFrame:
    """The intervals that a fit would be given, in id order, with factors as labels."""
    with expecting("Missing values", "subset is missing"):
        cohort, schema = read_training(formula, data, **options)
    columns = {"id": cohort.ids[cohort.subject], "start": cohort.start, "stop": cohort.stop}
    columns["event"] = cohort.event
    for covariate, values in zip(schema.covariates, cohort.values.T, strict=True):
        levels = np.array(covariate.levels, dtype=object)
        columns[covariate.name] = levels[values.astype(int)] if len(levels) else values
    table = pd.DataFrame(columns).sort_values(["id", "start"], ignore_index=True)
    table.attrs["orders"] = {each.name: each.levels for each in schema.covariates if each.kind == "ordered"}
    return table


def _merged(intervals: pd.DataFrame) -> pd.DataFrame:
    """Join a subject's touching intervals that have the same values, as rocsurv does on reading."""
    rows = intervals.sort_values(["id", "start"], ignore_index=True)
    same = rows.drop(columns=["start", "stop", "event"])
    opens = (same != same.shift()).any(axis=1) | (rows["start"] != rows["stop"].shift())
    closes = opens.shift(-1, fill_value=True)
    return rows[opens].assign(stop=rows["stop"][closes].to_numpy(), event=rows["event"][closes].to_numpy())


def same_intervals(what: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[Pair]:
    for name, column in _merged(theirs).items():
        yield Pair(f"{what}: {name}", ours[name], column)


def _read_by_row(response: str, data: pd.DataFrame) -> np.ndarray:
    """The response as R's matrix holds it."""
    read = as_read(f"{response} ~ row", data.assign(row=np.arange(len(data))))
    return read[["start", "stop", "event"]].to_numpy(float)


def status_codings(name: str) -> Iterator[Pair]:
    rows = COHORTS[name].intervals[["start", "stop", "event"]]
    died = rows["event"] == 1
    data = rows.assign(one_two=died + 1, logical=died, alive=~died, word=np.where(died, "dead", "alive"))
    for status in ("event", "one_two", "logical", "one_two == 2", "!alive", 'word == "dead"'):
        response = f"Surv(start, stop, {status})"
        theirs = bridge.call("surv_matrix", data=data, response=response)
        yield Pair(response, _read_by_row(response, data), theirs)
        if status in data:
            yield Pair(status, rocsurv.Surv(data["start"], data["stop"], data[status]).to_frame(), theirs)


def near_ties(name: str) -> Iterator[Pair]:
    """Each time is moved by far more than the check's tolerance, and by far less than aeqSurv's."""
    rows = COHORTS[name].intervals[["start", "stop", "event"]]
    noise = np.random.default_rng(1).uniform(-1e-9, 1e-9, (2, len(rows))) * rows["stop"].median()
    data = rows.assign(start=rows["start"] + noise[0] * (rows["start"] > 0), stop=rows["stop"] + noise[1])
    for response in (INTERVALS, "Surv(stop, event)", "Surv(start / 365.25, stop / 365.25, event)"):
        theirs = bridge.call("surv_matrix", data=data, response=response)
        ours = _read_by_row(response, data)[:, -theirs.shape[1] :]
        yield Pair(response, ours, theirs)
        yield Pair(
            f"{response}: ties", *(np.unique(x[:, :-1], return_counts=True)[1] for x in (ours, theirs))
        )


def _visits(cohort: Cohort) -> Cohort:
    """A row per visit, with the end of follow-up on each, and a tenth of the first covariate's missing."""
    if cohort.time_var is not None:
        return cohort
    rows, first = cohort.intervals, cohort.covariates[0]
    by_subject = rows.groupby("id")
    visits = rows.drop(columns=["stop", "event"]).assign(
        Time=by_subject["stop"].transform("max"), death=by_subject["event"].transform("max")
    )
    visits[first] = visits[first].mask(np.random.default_rng(1).random(len(visits)) < 0.1)
    return Cohort(lambda: visits, "Surv(Time, death)", cohort.covariates, "id", "start")


def visits(name: str) -> Iterator[Pair]:
    cohort = _visits(COHORTS[name])
    ours = as_read(cohort.formula(), cohort.data, id=cohort.id, time_var=cohort.time_var)
    yield from same_intervals("visits", ours, cohort.intervals)


def cut_intervals(name: str) -> Iterator[Pair]:
    cohort = COHORTS[name]
    whole = cohort.intervals
    cut = bridge.call("cut_at", intervals=whole, times=whole["stop"].quantile(np.arange(1, 8) / 8).unique())
    yield from same_intervals("cut", as_read(cohort.formula(INTERVALS), cut, id="id"), whole)
    # The long form cannot say that a subject entered late.
    from_zero = whole[whole.groupby("id")["start"].transform("min") == 0]
    long = bridge.call("long_form", intervals=from_zero)
    ours = as_read(cohort.formula("Surv(stop, event)"), long.drop(columns="start"), id="id")
    yield from same_intervals("long form", ours, long)


def _with_overlaps(intervals: pd.DataFrame) -> pd.DataFrame:
    """Rows that start early, are repeated or lie inside another, and also gaps, which are allowed."""
    rows = intervals.reset_index(drop=True)
    early, repeated, holding, gapped = np.random.default_rng(1).permutation(len(rows))[:32].reshape(4, -1)
    third = (rows["stop"] - rows["start"]) / 3
    inner = rows.assign(start=rows["start"] + third, stop=rows["stop"] - third, event=0).loc[holding]
    rows.loc[early, "start"] *= 0.99
    rows.loc[gapped, "start"] += third[gapped]
    return pd.concat([rows, rows.loc[repeated], inner], ignore_index=True).astype({"id": int})


def overlaps(name: str) -> Iterator[Pair]:
    """The error names a few ids. Those are removed, again and again, until the data are accepted."""
    cohort = COHORTS[name]
    data = _with_overlaps(cohort.intervals)
    refused: list[int] = []
    while True:
        try:
            read_training(cohort.formula(INTERVALS), data[~data["id"].isin(refused)], id="id")
            break
        except rocsurv.RocsurvError as error:
            if not (named := re.search(r"overlap.*?\(ids? (\d+(, \d+)*)", str(error))):
                raise
            refused += map(int, named[1].split(", "))
    ids = data["id"].unique()
    yield Pair("refused", np.isin(ids, refused), np.isin(ids, bridge.call("overlapping_ids", intervals=data)))


def same_cells(what: str, ours: pd.DataFrame, r_frame: Any) -> Iterator[Pair]:
    theirs = bridge.call("cells", data=r_frame)
    yield Pair(f"{what}: names", list(ours), list(theirs))
    for name, cells in theirs.items():
        column, values = ours[name], cells["values"]
        if values.dtype == object:
            labels = column.astype(object).replace({True: "TRUE", False: "FALSE"})
            yield Pair(f"{what}: {name}", labels.to_numpy(object, na_value=None), values)
        else:
            yield Pair(f"{what}: {name}", column.to_numpy(float, na_value=np.nan), values)
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        yield Pair(
            f"{what}: {name}'s levels", list(column.cat.categories) if is_factor else [], cells["levels"]
        )
        yield Pair(f"{what}: {name} is ordered", [is_factor and column.cat.ordered], cells["ordered"])


def data_from_r(name: str) -> Iterator[Pair]:
    cohort = COHORTS[name]
    frame = cohort.r_frame
    with tempfile.TemporaryDirectory() as folder:
        for file, code in (("a.rds", "saveRDS(frame, path)"), ("a.RData", "save(frame, file = path)")):
            path = Path(folder) / file
            bridge.evaluate(code, frame=frame, path=str(path))
            yield from same_cells(file, rocsurv.read_r(path), frame)
    ours = as_read(cohort.formula(), frame, id=cohort.id or cohort.ids, time_var=cohort.time_var)
    yield from same_intervals("rpy2 frame", ours, cohort.intervals)
