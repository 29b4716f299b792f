import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError
from rocsurv.simulation.api import simu, trueHaz, trueSurv
from rocsurv.simulation.population import SCENARIOS


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_both_forms_hold_the_same_well_formed_cohort(scenario):
    long, intervals = (simu(30, 0.3, scenario, seed=4, form=form) for form in ("long", "intervals"))
    names = [f"z{j}" for j in range(1, long.shape[1] - 2)]
    assert list(long) == ["id", "Time", "death", *names]
    assert list(intervals) == ["id", "start", "stop", "death", *names]
    ends = intervals.drop_duplicates("id", keep="last")
    for end in ends.itertuples():
        rows, pieces = long[long.id == end.id], intervals[intervals.id == end.id]
        assert list(rows.Time) == sorted(ends.stop[ends.stop <= end.stop])
        assert list(pieces.start) == [0, *pieces.stop[:-1]]
        for part in (rows, pieces):
            assert list(part.death) == [0] * (len(part) - 1) + [end.death]
        assert trueSurv(rows)(0.3) == trueSurv(pieces)(0.3)
    assert (intervals.start < intervals.stop).all()


def test_long_rows_hold_the_flips_in_force_at_their_time():
    long, intervals = (simu(40, 0.3, 2.2, seed=4, form=form) for form in ("long", "intervals"))
    both = long.merge(intervals, on="id").query("start < Time <= stop")
    assert len(both) == len(long)
    assert (both.z1_x == both.z1_y).all()


def test_visits_do_not_depend_on_anyones_follow_up():
    schedule = np.unique(simu(3000, 0, 2.3, seed=1, form="intervals", visits=7).start)
    assert len(schedule) == 7
    for _, rows in simu(50, 0.4, 2.3, seed=2, form="intervals", visits=7).groupby("id"):
        assert list(rows.start) == list(schedule[schedule < rows.stop.max()])


def test_a_seed_fixes_the_cohort_and_no_seed_does_not():
    pd.testing.assert_frame_equal(simu(20, 0.2, "V", seed=3), simu(20.0, 0.2, "v", seed=np.int64(3)))
    pd.testing.assert_frame_equal(simu(20, 0.2, 2.1, seed=3), simu(20, 0.2, "2.1", seed=3))
    assert not simu(20, 0.2, "V").equals(simu(20, 0.2, "V"))


@pytest.mark.parametrize("cen", [1e-12, 1 - 1e-9])
@pytest.mark.parametrize("scenario", ["I", "IV", 1.5, 2.3])
def test_extreme_shares(scenario, cen):
    data = simu(200, cen, scenario, seed=1, form="intervals")
    assert data.death.sum() == 200 * round(1 - cen)
    assert (data.stop > data.start).all()


def test_summary_describes_the_cohort(capsys):
    data = simu(50, 0.25, 2.1, True, seed=1)
    printed = capsys.readouterr().out
    assert f"50 subjects in 1,275 rows\nDeaths: {data.death.sum()} " in printed
    assert "change over time: z1\n" in printed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"cen": 1}, "share censored"),
        ({"cen": 25}, "0.25 for 25%"),
        ({"cen": float("nan")}, "share censored"),
        ({"cen": "0.2"}, "share censored"),
        ({"scenario": 3.1}, "no scenario 3.1"),
        ({"scenario": 1}, "no scenario 1"),
        ({"summary": 42}, "seed="),
        ({"seed": -1}, "seed must be"),
        ({"form": "wide"}, "'long' or 'intervals'"),
        ({"visits": 5}, "form='intervals'"),
        ({"form": "intervals", "visits": 0}, "visits must be"),
        ({"n": 100_000}, "5,000,050,000 rows.*form='intervals'"),
        ({"form": "intervals", "visits": 10**9}, "fewer subjects or visits"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(RocsurvError, match=message):
        simu(**({"n": 10, "cen": 0.2, "scenario": "V"} | change))


@pytest.mark.parametrize("scenario", ["III", "V", 2.2])
def test_truth_survives_selection_and_renaming(scenario):
    data = simu(15, 0.2, scenario, form="intervals")
    expected = trueSurv(data[data.id == 7])(0.2)
    simu(15, 0.2, scenario)  # a later cohort must not replace this one's truth
    renamed = data.assign(id=100 - data.id).sample(frac=1, random_state=0)
    for rows in (
        data.query("id == 7").tail(1),
        renamed[renamed.id == 93],
        dict(list(data.groupby("id")))[7],
        data.loc[data.id == 7].drop(columns=["id", "death"]).reset_index(drop=True),
    ):
        assert trueSurv(rows)(0.2) == expected
    assert trueSurv(data[data.id == 8])(0.2) != expected


def test_constant_covariates_may_be_edited():
    row = simu(1, 0, 1.2, seed=1).assign(z1=0.5, z2=0.0)
    assert trueHaz(row)(3) == pytest.approx(9 * np.e)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_true_curves_take_any_shape_of_time(scenario):
    survival = trueSurv(simu(1, 0, scenario, seed=1))
    assert isinstance(survival(0.5), float)
    np.testing.assert_array_equal(survival([[-1, 0], [np.inf, np.nan]]), [[1, 1], [0, np.nan]])


def test_truth_refuses_rows_it_cannot_vouch_for():
    data = simu(5, 0, 2.3, seed=1)
    one = data[data.id == 2]
    for rows, message in [
        (data, "ids 1, 2, 3, 4, 5"),
        (data.drop(columns="id"), "one number in each of z2"),
        (data[data.id == 99], "at least one row"),
        (one.drop(columns="z2"), "needs the columns z2"),
        (one.assign(z2="low"), "must hold numbers"),
        (one.assign(z2=0.5), "No simulated subject"),
        (pd.DataFrame(one.to_dict()), "made by simu"),
    ]:
        with pytest.raises(RocsurvError, match=message):
            trueHaz(rows)
    with pytest.raises(RocsurvError, match="array of times"):
        trueHaz(one)("soon")


def test_importing_does_not_load_scipy():
    # numba loads scipy's empty top level by itself, so look for the parts that cost time.
    code = "import sys, rocsurv.datasets; sys.exit(bool({'scipy.special', 'scipy.stats'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
