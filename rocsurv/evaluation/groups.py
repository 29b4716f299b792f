"""Centres, periods and other subgroups: one label for each subject."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.subjects import SubjectIds, by_row
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Name
from rocsurv.data.formula.terms import column_or_expression
from rocsurv.data.formula.vectors import as_labels, is_absent
from rocsurv.engine.timeline import Integers
from rocsurv.errors import RocsurvError, did_you_mean, first_few

EVERYONE, POOLED = "all", "random effects"
_MOST_GROUPS = 200


class Subgroups(NamedTuple):
    name: str
    labels: list[Any]  # sorted, or in their declared order
    of_subject: Integers  # by subject of the cohort; -1 where it is missing


def read_groups(
    given: Any, argument: str, columns: ModelFrame, subjects: SubjectIds, in_table: Integers
) -> Subgroups:
    """Read a column, an expression or a vector. `in_table` has the table's number for each subject."""
    if not isinstance(given, str):
        series = by_row(given, argument, columns)
    elif isinstance(tree := column_or_expression(given, columns, argument), Name):
        series = columns.series(tree.name)
    else:
        vector = as_labels(evaluate(tree, columns))
        codes = np.nan_to_num(vector.values, nan=-1).astype(int)
        series = pd.Series(pd.Categorical.from_codes(codes, list(vector.levels)))
    name = given if isinstance(given, str) else series.name if isinstance(series.name, str) else "group"
    try:
        codes, labels = pd.factorize(series, sort=True)
    except TypeError:
        raise RocsurvError(f"{argument} must hold labels of one kind, such as text or numbers.") from None
    is_label = np.array([not is_absent(label) for label in labels] + [False])
    known = is_label[codes] & np.isin(subjects.of_row, in_table)
    of_subject = np.full(len(subjects.ids), -1)
    of_subject[subjects.of_row[known]] = codes[known]
    subjects.refuse(
        subjects.of_row[known & (of_subject[subjects.of_row] != codes)],
        f"{argument} needs one group for each subject, but {name!r} changes within some",
        "Give all of a subject's rows one value, such as its first.",
    )
    return _present(name, labels.tolist(), of_subject[in_table], argument)


def groups_at_entry(name: object, schema: Schema, cohort: Cohort) -> Subgroups:
    """Of its training subjects, a fit knows the covariates and nothing else."""
    if not isinstance(name, str) or name not in schema.names:
        raise RocsurvError(
            f"Without data, by must name one of the fit's covariates: {first_few(schema.names, 10)}."
            f"{did_you_mean(name, schema.names) if isinstance(name, str) else ''}"
        )
    column = schema.names.index(name)
    covariate, values = schema.covariates[column], cohort.values[cohort.first_rows, column]
    if not covariate.levels:
        codes, labels = pd.factorize(values, sort=True)
        return _present(name, [int(x) if x.is_integer() else x for x in labels.tolist()], codes, "by")
    codes = np.append(np.argsort(covariate.display_order), -1)[np.nan_to_num(values, nan=-1).astype(int)]
    return _present(name, [covariate.levels[k] for k in covariate.display_order], codes, "by")


def _present(name: str, labels: list[Any], codes: Integers, argument: str) -> Subgroups:
    present = np.unique(codes[codes >= 0])
    if not 0 < len(present) <= _MOST_GROUPS:
        raise RocsurvError(
            f"{argument} takes 1 to {_MOST_GROUPS} groups, and {name!r} has {len(present):,} distinct "
            'values. Choose another column, or cut a number, as in "age >= 65".'
        )
    return Subgroups(name, [labels[k] for k in present], np.where(codes < 0, -1, present.searchsorted(codes)))
