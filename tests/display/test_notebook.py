"""Every public result shows as HTML, and says there what it prints."""

import inspect
import pickle
import sys
from collections import Counter
from xml.etree import ElementTree

import rocsurv
from tests.display.fits import aids
from tests.display.results import results, tree

INPUTS = {"Events", "Measurements", "Surv"}


def words_in(result):
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    for element in page.iter():
        element.tail = (element.tail or "") if element.tag == "span" else f" {element.tail or ''}"
    return "".join(page.itertext()).split()


def test_every_exported_class_of_result_is_among_those_tried():
    exported = {name: getattr(rocsurv, name) for name in set(rocsurv.__all__) - INPUTS}
    classes = {x for x in exported.values() if inspect.isclass(x) and not issubclass(x, Exception)}
    assert classes - {type(result) for result in results()} == set()


def test_html_has_every_word_and_number_that_is_printed():
    """But for trees, whose table has other headings, and predictions, which have other decimals."""
    for result in results():
        shown, printed = words_in(result), repr(result).split()
        if isinstance(result, rocsurv.RocTree | rocsurv.ForestTree | rocsurv.Prediction):
            printed = repr(result).partition("\n")[0].split()
        assert shown[: len(printed)] == printed


def test_a_summary_is_still_text_and_keeps_its_tables_when_pickled():
    summary = tree().summary()
    again = pickle.loads(pickle.dumps(summary))
    assert isinstance(again, str) and again == summary and "<table>" in again._repr_html_()


def heavy_calls(show):
    """Count the calls that fit, predict or score: every such job reads subjects in chunks, or fits."""
    counts = Counter()

    def count(frame, event, _):
        name = frame.f_code.co_name
        is_heavy = name in ("read_chunks", "refit", "on_workers", "harrell_concordance") or name[:4] == "fit_"
        if event == "call" and is_heavy and "rocsurv.display" not in frame.f_globals["__name__"]:
            counts[name] += 1

    sys.setprofile(count)
    try:
        show()
    finally:
        sys.setprofile(None)
    return counts


def test_showing_a_result_fits_predicts_and_scores_nothing():
    for result in results():
        fresh = pickle.loads(pickle.dumps(result)) if isinstance(result, rocsurv.RocBlend) else result
        assert not heavy_calls(lambda x=fresh: (repr(x), x._repr_html_())), type(result)
    forest = next(x for x in results() if isinstance(x, rocsurv.RocForest))
    assert heavy_calls(forest.summary)["read_chunks"]


def test_showing_an_estimator_works_out_no_importances():
    from rocsurv.sklearn import RocForestEstimator

    cohort = aids().groupby("patient").last()
    outcome = cohort[["event", "stop"]].rename(columns={"stop": "time"})
    model = RocForestEstimator(40, random_state=1, n_jobs=1).fit(cohort[["CD4", "karnofsky"]], outcome)
    assert not heavy_calls(lambda: (repr(model), model._repr_html_()))
    assert heavy_calls(lambda: model.feature_importances_) and "feature_importances_" in dir(model)
