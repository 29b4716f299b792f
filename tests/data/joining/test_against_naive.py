"""The join against its naive twin, and under changes that must not matter."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from rocsurv import Events, Measurements
from tests.data.joining.studies import RESPONSE, RULES, joined, naive_join, random_study, with_account

each_seed = pytest.mark.parametrize("seed", range(4))
DAY_ZERO = pd.Timestamp("2019-12-30")


def described(labs, diagnoses, repeats="last", count=False, time="day", **shared):
    return (
        Measurements(labs, time, "value", by="test", repeats=repeats, **shared),
        Events(diagnoses, time, by="kind", count=count, **shared),
    )


def in_order(data):
    return data.sort_values(["id", "tstart"], ignore_index=True)


@pytest.mark.parametrize("seed", range(60))
def test_the_join_equals_its_naive_twin(seed):
    subjects, labs, diagnoses = random_study(seed, periods=1 + seed % 3)
    rng = np.random.default_rng(seed)
    options = {"lag": int(rng.integers(0, 3)), "lookback": [None, 0, 2][rng.integers(3)]}
    options |= {"repeats": list(RULES)[seed % 5], "count": seed % 2 == 1}
    found = joined(RESPONSE, subjects, *described(labs, diagnoses, **options))
    assert_frame_equal(found, naive_join(subjects, labs, diagnoses, **options), check_dtype=False)


@each_seed
@pytest.mark.parametrize("repeats", ["mean", "min", "max"])
def test_the_order_of_rows_does_not_matter(seed, repeats):
    subjects, labs, diagnoses = random_study(seed, periods=2)
    tables = [subjects, pd.concat([labs.assign(value=labs.value / k) for k in (3, 7, 11)]), diagnoses]
    shuffled = [table.sample(frac=1, random_state=seed) for table in tables]
    first, second = (joined(RESPONSE, x[0], *described(*x[1:], repeats)) for x in (tables, shuffled))
    assert_frame_equal(in_order(first), in_order(second), check_exact=True)


@each_seed
def test_long_and_wide_tables_agree(seed):
    subjects, labs, _ = random_study(seed)
    labs = labs.dropna(subset="day").drop_duplicates(["id", "day", "test"])
    wide = labs.pivot(index=["id", "day"], columns="test", values="value")
    long = joined(RESPONSE, subjects, Measurements(labs, "day", by="test", lag=1))
    assert_frame_equal(joined(RESPONSE, subjects, Measurements(wide, "day", lag=1)), long)
    one_each = [Measurements(wide.reset_index(), "day", name, lag=1) for name in wide]
    assert_frame_equal(joined(RESPONSE, subjects, *one_each), long)


@each_seed
@pytest.mark.parametrize(("unit", "days"), [(None, 1), ("weeks", 7), ("years", 365.25), (30, 30)])
def test_dates_and_numbers_agree(seed, unit, days):
    subjects, labs, diagnoses = random_study(seed, periods=2)

    def date(table, column):
        return DAY_ZERO + pd.to_timedelta(17 * table.id + table[column], unit="D")

    dated = subjects.assign(zero=0)
    dated = dated.assign(**{name: date(dated, name) for name in ("entry", "exit", "zero")})
    tables = [table.assign(day=date(table, "day")) for table in (labs, diagnoses)]
    found = joined(
        RESPONSE, dated, *described(*tables, lag=2 / days, lookback=3 / days), origin="zero", unit=unit
    )
    expected = joined(RESPONSE, subjects, *described(labs, diagnoses, lag=2, lookback=3)).drop(
        columns="entry"
    )
    times = ["tstart", "tstop", *expected.filter(like=".measured")]
    assert_frame_equal(found, expected.assign(**expected[times] / days), rtol=1e-12, atol=1e-15)


@each_seed
@pytest.mark.parametrize("scale", [0.1, 1e-9, 1e9 / 7])
def test_no_row_changes_its_fate_with_the_unit(seed, scale):
    subjects, labs, diagnoses = random_study(seed, periods=3)
    plain, fates = with_account(RESPONSE, subjects, *described(labs, diagnoses, lag=1, lookback=2))
    tables = described(labs, diagnoses, time=f"day * {scale!r}", lag=scale, lookback=2 * scale)
    scaled, scaled_fates = with_account(
        f"Surv(entry * {scale!r}, exit * {scale!r}, status)", subjects, *tables
    )
    assert_frame_equal(scaled_fates, fates)
    np.testing.assert_allclose(scaled.tstop / scale, plain.tstop)


@each_seed
def test_joining_in_two_steps_is_joining_at_once(seed):
    subjects, labs, diagnoses = random_study(seed)
    first, second = described(labs, diagnoses, lag=1)
    in_steps = joined("Surv(tstart, tstop, status)", joined(RESPONSE, subjects, first), second)
    assert_frame_equal(in_steps, joined(RESPONSE, subjects, first, second))


@each_seed
def test_the_rows_said_to_be_used_are_all_that_is_needed(seed):
    subjects, labs, _ = random_study(seed, periods=2)
    data, account = with_account(RESPONSE, subjects, Measurements(labs, "day", by="test", lookback=2))
    used = labs.iloc[account.query("table == 1 and fate in ['baseline', 'within']").row]
    assert_frame_equal(joined(RESPONSE, subjects, Measurements(used, "day", by="test")), data)
    in_force = sum(
        len(data[["id", name]].dropna().drop_duplicates()) for name in data.filter(like=".measured")
    )
    assert len(used) == in_force
