"""The page of a validation, what TRIPOD+AI adds to that of a fit, and what neither gives away."""

import re

import numpy as np
import pytest

import rocsurv as rs
from rocsurv.models.fit import model_of
from tests.models.test_report_privacy import N, page_of, planted  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")


@pytest.fixture(scope="module")
def fit():
    formula, control = "Surv(time, status) ~ ward + dose + sex", {"additive": "cox", "na": "drop"}
    return rs.rocBlend(
        formula, planted().assign(sex=lambda x: x["sex"].mask(x.index >= 190)), control=control
    )


@pytest.fixture
def page(request):
    return request.getfixturevalue("page_of")


def elsewhere():
    data = planted().eval("time = time / 2")
    return data.assign(ward=data["ward"].replace("SECRET", "SECRET2"), dose=data["dose"].clip(upper=9))


def test_the_page_has_the_validations_figures_and_flow(page, fit):
    data = elsewhere().assign(sex=lambda x: x["sex"].mask(x.index < 12))
    found = rs.validate(fit, data, horizon=0.7, thresholds=0.6, by="ward", confInt=0.9)
    text, kept = page(found).text, data[12:]
    for row in found.table.query("group == 'all'").itertuples():
        assert f"{row.estimate:.3f} ({row.lower:.3f} to {row.upper:.3f})" in text
    events = len(kept.query("status == 1 and time <= 0.7"))
    assert "In the data 200 Left out as incomplete or unusable 12 Analysed 188" in text
    assert f"by the horizon {events} " in text and f"without an event {np.sum(kept['time'] > 0.7)} " in text
    assert "sex 12 Any of them 12" in text
    assert re.search(rf"ward: west about \d+ {np.sum(kept['ward'] == 'west')} \(", text)
    assert "90% limits" in text and "95%" not in text and f"rocsurv {rs.__version__}, Python" in text
    assert re.search(r"On this page.*20c.*Subgroups What only the authors can supply", text)


def test_a_planted_patient_is_nowhere_on_it(page, fit):
    data = elsewhere()
    risks = np.sort(fit.predict(data[2:], "risk", times=0.7).to_numpy()[:, 0])
    shown = page(rs.validate(fit, data, horizon=0.7, by="ward", thresholds=risks[-2]))
    assert not re.search(r"SECRET|9876|\b[1-4] subject|In the data 200", shown.text)
    assert "ward: other fewer than 5 fewer than 5" in shown.text and "subjects on one side" in shown.text
    assert "never saw gives fewer than 5 subjects" in shown.text and "west about" in shown.text
    calibration, roc, _ = shown.figures["Calibration, the ROC curve and the decision curve"].axes
    heights = calibration.patches[0].get_data().values
    assert heights[heights > 0].min() / heights.sum() >= 5 / N and len(roc.lines[1].get_xdata()) <= N / 5 + 1
    assert calibration.lines[1].get_xdata().max() <= risks[-4]


def test_few_events_leave_only_the_method(page, fit):
    data = elsewhere()
    shown = page(rs.validate(fit, data, horizon=np.sort(data["time"])[3], by="ward"))
    assert "Not available" in shown.text and not shown.figures and "Flow of subjects" not in shown.text
    assert re.search("only the authors can supply.*23a Performance", shown.text)


def test_a_model_without_its_rows_and_another_models_risks(page, fit):
    data, bare = elsewhere()[2:], type(fit)(model_of(fit).without_training())
    assert page(bare, data, horizon=0.7).text == page(rs.validate(fit, data, horizon=0.7)).text
    text = page(rs.validate("Surv(time, status)", data, risk=data["dose"] / 10, horizon=0.7)).text
    assert "by another model" in text and "Characteristics" not in text


def test_the_page_of_a_fit_has_its_flow_method_and_subgroups(page, fit):
    text, found = page(fit, horizon=1, by="sex").text, rs.validate(fit, horizon=1, by="sex").table
    assert "In the data 200 Left out for missing values 11 Analysed 189" in text
    assert "We developed a model (Cox model)" in text and "Rows with a missing value were left out" in text
    values = found.set_index(["group", "measure"])["estimate"]
    assert f"Uno's C {values['all', 'Uno']:.3f}" in text and f"slope {values['all', 'slope']:.3f}" in text
    assert re.search(rf"Subgroups .* m \d+ \d+ {values['m', 'AUC']:.2f} \(", text)


def test_refusals(tmp_path, fit):
    with pytest.raises(rs.RocsurvError, match="Pass horizon= to validate"):
        rs.report(rs.validate(fit, horizon=1), tmp_path / "page.html", horizon=2)
    with pytest.raises(rs.RocsurvError, match="Did you mean 'ward'"):
        rs.report(fit, tmp_path / "page.html", elsewhere()[2:], by="wards")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "terms, rare, shown",
    [
        ("ward + sex + flag + rcs(dose, 3)", "zSECRET", {"wardwest", "sexm"}),
        ("ward + sex", "aSECRET", {"sexm"}),
        ("ward * sex", "zSECRET", set()),
    ],
)
def test_a_cox_models_common_coefficients(page, terms, rare, shown):
    data = planted().replace({"ward": {"SECRET": rare}, "dose": {98765.0: 5.0}})
    fit = rs.coxph(f"Surv(time, status) ~ {terms}", data)
    text = page(fit).text
    listed = {
        x
        for x in ("wardwest", "sexm", "flag")
        if x in fit.coef.index and f"{x} {fit.coef['coef'][x]:#.4g}" in text
    }
    assert listed == shown and "SECRET" not in text


def test_an_updated_model_gets_the_page_of_a_validation(page, fit):
    data = elsewhere()[2:]
    updated = rs.recalibrate(fit, data)
    text = page(updated, data, horizon=0.7).text
    assert "updated on 198 new subjects" in text and "developed on 189" in text and "is optimistic" in text
    for call in (lambda: page(updated), lambda: rs.validate(updated, horizon=1)):
        with pytest.raises(rs.RocsurvError, match="Pass them as data"):
            call()


def test_a_cox_model_of_few_events_shows_no_coefficient(page):
    text = page(rs.coxph("Surv(time, status) ~ sex", planted().assign(status=np.arange(N) // 4 == 1))).text
    assert "fewer than 5 events" in text and "sexm" not in text and "nan%" not in text
