"""The calculator as its user meets it: messages, the keyboard, text that stays text, and refusals."""

import functools
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import (
    RocsurvError,
    RocsurvWarning,
    calculator,
    coxph,
    export,
    load,
    predict,
    recalibrate,
    rocBlend,
    rocForest,
    rocLandmark,
)
from rocsurv.display.calculator.abilities import refuse_unknown_pieces
from tests.display.calculator.pages import TERMS, cohort, complaints, enter, shown
from tests.storage.exported.fits import round_trip

PATIENT = {"age": 61, "sex": "f", "bili": 1.5, "site": "B", "ill": False, "stage": 2, "albumin": 3.4}
FORMULA = f"Surv(start, stop, event) ~ {TERMS}"
TIME = "Time of visit"


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RocsurvWarning)
        return function(*arguments, **options)


def fitted(formula, data, fitter=rocBlend, na="split", **options):
    return quietly(fitter, formula, data, "id", control={"numTree": 8, "na": na}, seed=1, n_jobs=1, **options)


@functools.cache
def fitted_blend():
    """Only albumin was ever missing."""
    data = cohort()
    return fitted(FORMULA, data.assign(albumin=data.albumin.mask(data.id % 5 == 0)))


@functools.cache
def blend():
    return round_trip(fitted_blend()).model


@functools.cache
def landmark_model():
    formula = FORMULA.replace("I(albumin / age)", "albumin")
    return round_trip(fitted(formula, cohort(), rocLandmark, horizon=2, landmarks=[0, 1, 2])).model


@pytest.fixture
def opened(chromium, tmp_path):
    def open_page(fit, width=1200, **options):
        path = calculator(fit, tmp_path / "model.html", **{"horizon": 2} | options)
        chromium.open(path, width)
        return path.read_text(encoding="utf-8")

    yield open_page
    assert complaints(chromium) == []


def remarks(seen):
    return {label: (level, words) for label, level, words in seen["notes"] if level != "usual"}


def embedded(page):
    return json.loads(re.search(r'id="model-json">(.*?)</script>', page, re.DOTALL)[1])


def test_the_page_holds_the_exported_model_and_a_field_for_each_column(chromium, opened, tmp_path):
    export(fitted_blend(), tmp_path / "model.json")
    page = opened(fitted_blend())
    assert embedded(page) == json.loads((tmp_path / "model.json").read_text(encoding="utf-8"))
    seen = shown(chromium)
    assert [label for label, *_ in seen["notes"]] == [*PATIENT, "Time since the start of follow-up"]
    assert seen["figures"] == [] and "Fill in" in seen["result"]
    assert opened(load(tmp_path / "model.json")) == page


def test_the_words_follow_the_labels_and_the_number(chromium, opened):
    labels, units = {"event": "death", "bili": "Bilirubin"}, {"stop": "years", "bili": "mg/dL"}
    opened(
        blend(), labels=labels, units=units, levels={"sex": {"f": "Female"}, "stage": {2.0: "II"}}, horizon=1
    )
    seen = enter(chromium, PATIENT | {"Bilirubin": "1,5", "sex": "Female", "stage": "II"})
    risk = predict(blend(), pd.DataFrame([PATIENT]), "risk", times=1).to_numpy().item()
    count = round(100 * seen["figures"][0][0])
    assert abs(seen["figures"][0][0] - risk) < 1e-6 and remarks(seen) == {}
    assert "Risk of death within 1 year\n" in seen["result"] and f"\n{count}%\n" in seen["result"]
    assert f"about {count} to have this outcome within 1 year, and {100 - count} not to" in seen["result"]


def test_causes_are_named_by_their_codes(chromium, opened):
    fit = fitted("Surv(start, stop, factor(code)) ~ age", cohort().assign(code=lambda x: x.why.cat.codes))
    opened(fit, levels={"code": {1: "Relapse"}})
    assert re.search("\nRelapse\n.*%\nCause 2\n.*%\nAny of these\n", enter(chromium, PATIENT)["result"])


def test_a_recalibrated_model_gives_its_new_risks(chromium, opened):
    other = cohort(seed=3).assign(start=lambda x: x.start / 2, stop=lambda x: x.stop / 2)
    opened(model := quietly(recalibrate, blend(), other), horizon=1)
    old, new = (
        predict(x, pd.DataFrame([PATIENT]), "risk", times=1).to_numpy().item() for x in (blend(), model)
    )
    assert new > old + 0.1 and enter(chromium, PATIENT)["figures"] == [[pytest.approx(new, abs=1e-6)]]


def test_a_blank_impossible_or_unusual_value_is_never_quiet(chromium, opened):
    opened(blend())
    time = "Time since the start of follow-up"
    for label, text, level, words in [
        ("age", "", "needed", "Needed"),
        ("sex", "", "needed", "Needed"),
        ("age", "sixty", "problem", "Type a number"),
        ("bili", "1,500", "problem", "two ways"),
        ("bili", "0", "problem", "cannot work out log(bili)"),
        ("bili", "-1", "problem", "cannot work out log(bili)"),
        (time, "-1", "problem", "negative"),
        (time, "5", "problem", "only from times 0 to"),
        ("age", "720", "caution", "Unusual: the study had about"),
        ("albumin", "", "caution", "not known"),
    ]:
        seen = enter(chromium, PATIENT | {label: text})
        assert list(remarks(seen)) == [label] and remarks(seen)[label][0] == level
        assert words in remarks(seen)[label][1] and label in seen["result"]
        assert bool(seen["figures"]) == (level == "caution") == ("%" in seen["result"])


def test_the_page_and_predict_find_the_same_values_unusual(chromium, opened):
    opened(model := blend())
    verdicts = []
    for column, values in {"age": [1, 20, 95, 130, 160, 720], "albumin": [0.1, 1.5, 5, 8, 34]}.items():
        for value in values:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                predict(model, pd.DataFrame([PATIENT | {column: value}]), times=1)
            verdicts.append(column in remarks(enter(chromium, PATIENT | {column: value})))
            assert verdicts[-1] == any(column in str(x.message) for x in caught)
    assert 3 < sum(verdicts) < 8


def test_a_blank_is_needed_where_the_model_takes_no_missing_value(chromium, opened):
    opened(fitted(FORMULA, cohort(missing=0.1), na="carry"))
    seen = enter(chromium, PATIENT | {"bili": ""})
    assert remarks(seen) == {"bili": ("needed", "Needed")} and seen["figures"] == []


def test_a_rare_level_gets_a_caution_and_a_rare_stratum_no_risk(chromium, opened):
    data = cohort().assign(site=lambda x: x.site.mask(x.id < 4, "E"))
    data = data[(data.sex == "f") | (data.stage < 3)]
    opened(quietly(coxph, "Surv(start, stop, event) ~ age + site + strata(sex, stage)", data, "id"))
    seen = enter(chromium, PATIENT | {"site": "Other"})
    assert list(remarks(seen)) == ["site"] and "Rare" in remarks(seen)["site"][1] and seen["figures"]
    seen = enter(chromium, PATIENT | {"sex": "m", "stage": 3})
    assert list(remarks(seen)) == ["sex", "stage"] and "too few" in seen["result"] and seen["figures"] == []


def test_a_value_that_a_carried_term_leaves_unused_is_marked(chromium, opened):
    opened(fitted("Surv(start, stop, event) ~ I(bili / albumin)", cohort(), rocLandmark, horizon=2))
    seen = enter(chromium, PATIENT | {TIME: 0}, {TIME: 1, "bili": 6})
    assert remarks(seen)["bili"] == ("caution", "Not used: I(bili/albumin) is as at the visit before.")


def test_visits_are_checked_carried_forward_and_removed(chromium, opened):
    opened(landmark_model())
    first, second = PATIENT | {TIME: 0}, PATIENT | {TIME: 1, "bili": 6}
    whole = enter(chromium, first, second)
    carried = enter(chromium, first, second | {"albumin": ""})
    assert carried["byVisit"] == whole["byVisit"] and whole["byVisit"][1] > whole["byVisit"][0]
    assert remarks(carried) == {"albumin": ("carried", "Blank: as at visit 1.")}
    for time, level in [(0, "problem"), ("", "needed"), (3, "caution")]:
        seen = enter(chromium, first, second | {TIME: time})
        assert remarks(seen)[TIME][0] == level and bool(seen["figures"]) == (level == "caution")
    chromium.run("""() => document.querySelector('[aria-label="Remove visit 2"]').click()""")
    # The last visit's curve is summed in more pieces than an earlier one's, so the last bits may differ.
    np.testing.assert_allclose(shown(chromium)["figures"], whole["byVisit"][0], rtol=1e-12)


def test_dates_and_times_of_measurement_are_worked_out(chromium, opened, tmp_path):
    data = cohort(missing=0.3)
    data["born"] = pd.Timestamp("2020-01-01") - pd.to_timedelta((data.age * 365).round(), "D")
    data["bili.measured"] = data.start.mask(data.bili.isna())
    terms = "as.numeric(born) + I(age + start) + bili + bili.measured"
    export(
        fitted(f"Surv(start, stop, event) ~ {terms}", data, rocLandmark, horizon=2), tmp_path / "model.json"
    )
    opened(model := load(tmp_path / "model.json"))
    rows = data[data.id == data.id[data.bili.isna() & (data.start > 2)].iloc[0]]
    visits = rows.assign(born=rows.born.dt.date).rename(columns={"start": TIME}).to_dict("records")
    seen = enter(chromium, *visits)
    assert {label for label, *_ in seen["notes"]} == {"born", "age", TIME, "bili"}
    expected = quietly(predict, model, rows, "risk", landmark="visits", horizon=2).to_numpy()
    np.testing.assert_allclose(np.ravel(seen["byVisit"]), expected.ravel(), rtol=0, atol=1e-6)


def test_it_works_by_keyboard_fits_a_phone_and_names_every_control(chromium, opened):
    opened(landmark_model(), width=320)
    chromium.press(
        "Tab", "61", "Tab", "ArrowDown", "Tab", "ArrowDown", "Tab", "ArrowDown", "Tab", "Tab", "1,5"
    )
    chromium.press("Tab", "ArrowDown", "Tab", "3.4", "Tab", "Enter", "1", "Enter")
    assert chromium.run("() => document.activeElement.textContent") == "Result"
    by_keys = shown(chromium)["byVisit"]
    assert chromium.run("() => document.documentElement.scrollWidth") == 320
    roles = ("textbox", "combobox", "button", "image")
    nodes = [x for x in chromium.send("Accessibility.getFullAXTree")["nodes"] if x["role"]["value"] in roles]
    assert len(nodes) == 20 and all(x["name"]["value"] for x in nodes)
    same = PATIENT | {"site": "A", "stage": 1}
    assert len(by_keys) == 2 and by_keys == enter(chromium, same | {TIME: 0}, {TIME: 1})["byVisit"]


def test_users_text_stays_text(chromium, opened):
    def markup(name):
        return f'{name} </script><!--<u class="injected">&amp; $title é\u2028'

    data = cohort().rename(columns={"age": markup("age"), "albumin": "__proto__"})
    data["sex"], data["why"] = data.sex.map(markup), data.why.cat.rename_categories(markup)
    fit = fitted(f"Surv(start, stop, why) ~ `{markup('age')}` + sex + bili + `__proto__`", data)
    words = {
        "labels": {"bili": markup("bili"), "__proto__": "Albumin"},
        "units": {"bili": markup("mg"), "stop": markup("years")},
    }
    opened(fit, title=markup("title"), note=markup("note"), **words)
    seen = enter(chromium, {markup("age"): 720, "sex": markup("f"), markup("bili"): 1, "Albumin": 3})
    text = chromium.run("() => document.querySelector('header').textContent + document.forms[0].textContent")
    assert all(markup(name) in text for name in ("title", "note", "age", "f", "bili", "mg"))
    assert [x for x in ("age", "relapse", "death", "years") if markup(x) not in seen["result"]] == []
    assert chromium.run("() => [document.querySelectorAll('u').length, document.scripts.length]") == [0, 3]


def test_the_policy_lets_the_page_load_nothing(chromium, opened):
    opened(blend())
    fetching = "() => fetch('data:text/plain,x').then(() => 'loaded', () => 'refused')"
    assert chromium.run(fetching) == "refused"
    assert "Content Security Policy" in str(complaints(chromium))
    chromium.events.clear()


def test_a_planted_patient_is_not_in_the_page(tmp_path):
    data = cohort().assign(id=lambda x: "P" + x.id.astype(str))
    own = {"id": "Zebedee", "age": 123.4567, "site": "Atlantis", "stage": 4711, "start": 0, "stop": 7.654321}
    data = pd.concat([data, pd.DataFrame([PATIENT | own | {"event": 1}])], ignore_index=True)
    page = calculator(fitted(FORMULA, data), tmp_path / "model.html", horizon=2).read_text(encoding="utf-8")
    found = re.findall(r"Zebedee|Atlantis|(?<![\d.])(?:4711\b|123\.45|7\.654)", page)
    assert found == [] and '"site"' in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 50}, "follow-up covers only"),
        ({"horizon": 0}, "horizon"),
        ({"path": "model.json"}, "must name an HTML file"),
        ({"labels": {"log(bili)": "Bilirubin"}}, "not a column that the model reads"),
        ({"labels": {"age": "sex"}}, "two fields the same name"),
        ({"labels": ["Age"]}, "must be a dict by column"),
        ({"units": {"age": 1}}, "must be text"),
        ({"units": {"start": "days", "stop": "years"}}, "Give one unit"),
        ({"levels": {"sex": {"F": "Female"}}}, "Did you mean 'f'"),
        ({"levels": {"sex": {"f": "m"}}}, "two values the same name"),
        ({"levels": {"age": {60: "Sixty"}}}, "neither a column with a few values"),
        ({"title": " "}, "title is blank"),
    ],
)
def test_bad_arguments_are_refused_and_write_nothing(tmp_path, options, message):
    options = {"horizon": 2} | options
    with pytest.raises(RocsurvError, match=message):
        calculator(blend(), tmp_path / options.pop("path", "model.html"), **options)
    assert list(tmp_path.iterdir()) == []


def test_what_the_page_cannot_compute_is_refused(tmp_path):
    path = tmp_path / "model.html"
    with pytest.raises(RocsurvError, match="learnt to forecast only 2 ahead"):
        calculator(landmark_model(), path, horizon=2.5)
    with pytest.raises(RocsurvError, match="calibrate"):
        calculator(fitted(FORMULA, cohort(), rocForest), path, horizon=2)
    document = embedded(calculator(landmark_model(), path, horizon=2).read_text(encoding="utf-8"))
    document["history"]["summaries"]["columns"].append(["wobble", 0, None])
    with pytest.raises(RocsurvError, match="cannot compute the summary of history 'wobble'"):
        refuse_unknown_pieces(document)
    document["hazards"][0]["parts"][0]["kind"] = "net"
    with pytest.raises(RocsurvError, match="cannot compute a part of the kind 'net'"):
        refuse_unknown_pieces(document)
