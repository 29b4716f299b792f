"""The scoring behind the neutral benchmark in vignettes/comparison.md, on cases worked on paper."""

import numpy as np
import pandas as pd
import pytest

from r_reference.accuracy import neutral


def fold(train, test):
    return neutral.Fold(1, *(pd.DataFrame(rows, columns=["time", "status"]) for rows in (train, test)))


# Training's chance of staying uncensored is 1, then 2/3 from time 2. Its survival is 3/4, and 3/8 from 3.
WORKED = fold([(1, 1), (2, 0), (3, 1), (9, 1)], [(1, 0), (2, 1), (4, 1), (4, 0)])


def test_the_score_of_a_case_worked_on_paper():
    # The event at 2 has the weight 3/2, which is read at its time and not just before it.
    at_1 = 3 * (1 / 4) ** 2 / 4
    at_2 = 3 / 2 * ((3 / 4) ** 2 + 2 * (1 / 4) ** 2) / 4
    at_4 = 3 / 2 * 2 * (3 / 8) ** 2 / 4
    assert WORKED.score_without_covariates() == pytest.approx(((at_1 + at_2) / 2 + (at_2 + at_4)) / 3)


def test_each_subject_is_scored_by_its_own_curve():
    assert WORKED.score(np.array([[0.5, 0.5, 0.5], [1, 0, 0], [1, 1, 0], [1, 1, 0.5]])) == 0


def test_times_end_at_the_first_before_which_more_than_four_fifths_have_left():
    assert fold([], [(time, 1) for time in range(1, 21)]).times[-1] == 18


def test_no_weight_exceeds_a_thousand():
    assert fold([(1, 0)], [(2, 1), (3, 1)]).score(np.array([1, 1])) == pytest.approx((500 + 1000) / 2)


def test_a_scorer_that_misses_their_kaplan_meier_or_a_fold_stops_the_run():
    right = WORKED.score_without_covariates()
    assert neutral.check_scorer("a", [WORKED], pd.Series({1: right + 5e-5})) == pytest.approx(5e-5)
    for published in ({1: right + 2e-4}, {1: right, 2: right}):
        with pytest.raises(SystemExit, match=f"On a, fold {len(published)}"):
            neutral.check_scorer("a", [WORKED], pd.Series(published))


def test_folds_are_averaged_first_and_a_failure_ties_with_kaplan_meier():
    keys = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["task_id", "iteration"])
    theirs = pd.DataFrame({"KM": [0.1, 0.3, 0.2], "CPH": [0.1, 0.2, 0.18]}, keys)
    failed = neutral.run_fold("b", fold([(1, 0)], [(1, 1), (2, 1)]))
    assert "RocsurvError" in failed["error"]
    ours = pd.DataFrame([failed] * 3).assign(
        task_id=["a", "a", "b"], iteration=[1, 2, 1], score=[0.05, 0.15, None], warnings=[["odd"], [], []]
    )
    # The skills on a and b are 50 and 0 for rocBlend, and 25 and 10 for CPH.
    found = neutral.standings(neutral.by_task(theirs, ours))
    assert found["skill"].to_dict() == pytest.approx({"rocBlend": 25, "CPH": 17.5, "KM": 0})
    assert found["rank"].tolist() == [1.75, 1.5, 2.75]
    assert found.loc["CPH", ["lead", "se", "wins"]].tolist() == pytest.approx([7.5, 17.5, 1])
    assert neutral.by_task(theirs, ours, warnings_fail=True).loc["a", "rocBlend"] == pytest.approx(0.125)
