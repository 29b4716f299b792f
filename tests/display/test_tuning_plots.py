import pytest
from matplotlib.figure import Figure

from rocsurv import RocsurvError, rocForest, rocTree
from rocsurv.models.fitting import tuneForest
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(0, n=150)


@pytest.fixture(scope="module")
def tuned():
    return tuneForest(FORMULA, DATA, "id", control={"numTree": 30}, seed=1, n_jobs=1)


def test_every_pilot_is_drawn_at_its_gain(tuned):
    ax, table = tuned.plot("tuning", ax=Figure().subplots()), tuned.tuning
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines if line.get_marker() in "oD"}
    assert points["chosen"] == [[table.gain[row], row] for row in table.index[table.chosen]]
    assert points["passed over"] == [[table.gain[row], row] for row in table.index[~table.kept]]
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["start", f"mtry = {table.mtry[1]}"]


def test_a_search_of_one_pilot_is_drawn(tuned):
    fit = tuneForest(FORMULA, DATA, "id", control=tuned.control, seed=1, n_jobs=1)
    assert len(fit.plot("tuning", ax=Figure().subplots()).get_yticks()) == 1
    assert "Tuned" not in fit.summary(details=True) and "calibrated" in repr(fit)


def test_the_details_give_the_choice_and_the_slopes(tuned):
    assert f"mtry = {tuned.control['mtry']}," in tuned.summary(details=True)
    assert f"slopes {tuned._model.parts[0].slopes[0]:.2f} early" in tuned.summary(details=True)


@pytest.mark.parametrize("fit", [rocForest, lambda *given, **more: rocTree(*given, ensemble=False, **more)])
def test_other_fits_have_no_search(fit):
    fitted = fit(FORMULA, DATA, "id", control={"numTree": 3, "numFold": 0}, seed=1, n_jobs=1)
    assert "calibrated" not in repr(fitted)
    with pytest.raises(RocsurvError, match="this fit has none"):
        fitted.plot("tuning")
