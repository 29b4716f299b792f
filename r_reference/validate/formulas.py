"""The rows, columns and values that a formula gives, against model.frame."""

from collections.abc import Iterator

import pandas as pd

from r_reference import bridge
from r_reference.validate.cohorts import COHORTS, INTERVALS
from r_reference.validate.compare import Pair
from r_reference.validate.inputs import as_read

_FORMULAS = {
    "AIDS trial": (
        f"{INTERVALS} ~ . - patient",
        f'{INTERVALS} ~ I(CD4^2) + log(CD4 + 1) + I(drug == "ddI" & CD4 < 5) + as.factor(AZT) + C(gender)',
    ),
    "AIDS-style": (
        f"{INTERVALS} ~ . - patient - gender",
        f"{INTERVALS} ~ sqrt(CD4) + ordered(karnofsky) + pmin(infections, 2) + round(hemoglobin/3, 1)",
    ),
    "lung": (
        "Surv(time, status) ~ . - inst - sex + factor(sex)",
        "survival::Surv(time/365.25, status == 2) ~ log(ph.ecog + 1) + I(wt.loss > 0 | age > 70)",
        "Surv(event = status, time = time) ~ is.na(meal.cal) + cut(age, c(0, 60, 70, Inf)) + log10(ph.karno)",
    ),
    "veteran": (
        "Surv(time) ~ . - status",
        'Surv(time, time2 = status) ~ ordered(celltype) + I(celltype %in% c("adeno", "large")) + I(-age^2)',
    ),
    "heart": (
        f"{INTERVALS} ~ . - id",
        "Surv(time = start, time2 = stop, event = event) ~ abs(age) + exp(year) + I(surgery == TRUE)",
    ),
    "pbcseq": (
        "Surv(futime, status == 2) ~ . - id - day",
        "Surv(futime, !(status == 0)) ~ log(bili) + I(ast/platelet) + ifelse(stage > 2, chol, 0)",
    ),
}


def same_model_frame(formula: str, data: pd.DataFrame, subset: str | None = None) -> Iterator[Pair]:
    theirs = bridge.call("model_columns", data=data, formula=formula, subset=subset or "TRUE")
    ours = as_read(formula, data.reset_index(drop=True), subset=subset, na="drop")
    yield Pair(f"{formula}: rows", ours["id"] + 1, theirs["rows"])
    yield Pair(f"{formula}: response", ours.iloc[:, 1:4].to_numpy(float), theirs["response"])
    yield Pair(f"{formula}: names", list(ours.columns[4:]), list(theirs["values"]))
    for (name, values), (_, column) in zip(theirs["values"].items(), ours.iloc[:, 4:].items(), strict=False):
        yield Pair(f"{formula}: {name}", column, values)
    for name, levels in dict(theirs["orders"]).items():
        yield Pair(f"{formula}: the order of {name}", ours.attrs["orders"].get(name, ()), levels)


def model_frames(name: str) -> Iterator[Pair]:
    for formula in _FORMULAS[name]:
        yield from same_model_frame(formula, COHORTS[name].data)
