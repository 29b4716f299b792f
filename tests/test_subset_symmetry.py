"""Using `subset` is filtering the table first: the same fit and warnings, or the same refusal."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, rocTree
from tests.data.common import SMALL, in_form, intervals

FORMS = ["one row", "one row with an id", "intervals", "long", "visits"]


def cohort(form, seed):
    data = intervals(40, seed)
    if form.startswith("one row"):
        options = {"id": "id"} if form.endswith("id") else {}
        return "Surv(stop, event) ~ marker + drug", data.groupby("id", as_index=False).last(), options
    return in_form(form, data)


def outcome_columns(data):
    status = "event" if "event" in data else "death"
    return status, [name for name in ("start", "stop", "Time", "obstime") if name in data]


def whole_subjects(data, random):
    return data.assign(keep=data.id.isin(random.choice(40, 30, replace=False)))


def single_rows(data, random):
    data = data.assign(marker=data.marker.mask(random.random(len(data)) < 0.05))
    return data.assign(keep=random.random(len(data)) < 0.85)


def early_rows(data, random):
    return data.assign(keep=data[outcome_columns(data)[1][-1]] <= random.choice([3, 6]))


def another_endpoint(data, random):
    status, times = outcome_columns(data)
    other = data.assign(**data[times] * random.uniform(0.5, 1.5), **{status: 1})
    return pd.concat([data.assign(keep=True), other.assign(keep=False)])


def spoilt_rows(data, random):
    """Extra rows, each wrong in its own way, for subjects in the fit and for others."""
    status, times = outcome_columns(data)
    faults = [{status: value} for value in (2, 9, "lost", np.nan)] + [{"id": np.nan}, {"id": 99}]
    faults += [{time: value} for time in times for value in (-1, np.inf, 1e12, 1e-300, np.nan, "unknown")]
    faults += [{"drug": "DDI"}, {"drug": "n/a"}, {"marker": "<0.1"}, {"marker": np.inf}]
    extra = [data.sample(1, random_state=random).assign(**fault) for fault in random.choice(faults, 8)]
    return pd.concat([data.assign(keep=True), *(row.assign(keep=False) for row in extra)])


def outcome(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = rocTree(formula, data, control=SMALL, seed=1, n_jobs=1, **options)
        except RocsurvError as error:
            return {"refusal": str(error)}
        curves = fit.predict(data[data.keep], times=[1, 2.5])
        training = fit.predict(times=[1, 2.5])
    frames = fit.Frame if options["ensemble"] else [fit.Frame]
    return {
        "control": fit.control,
        "frames": [frame.to_csv() for frame in frames],
        "curves": [curves.pred.to_csv(), training.pred.to_csv()],
        "warnings": [str(each.message) for each in caught if not str(each.message).startswith("subset ")],
    }


@pytest.mark.parametrize("choose", [whole_subjects, single_rows, early_rows, another_endpoint, spoilt_rows])
@pytest.mark.parametrize("form", FORMS)
def test_subset_is_filtering_first(form, choose):
    n_fitted = 0
    for seed in range(4):
        random = np.random.default_rng(seed)
        formula, data, options = cohort(form, seed)
        data = choose(data, random).reset_index(drop=True).sample(frac=1, random_state=random)
        options |= {"ensemble": seed % 2 == 1}
        expected = outcome(formula, data[data.keep], **options)
        assert outcome(formula, data, subset="keep" if seed < 2 else data.keep, **options) == expected, seed
        n_fitted += "refusal" not in expected
    # A long form that lacks rows does not say when its values hold, however the rows went.
    assert n_fitted or (form, choose) == ("long", single_rows)
