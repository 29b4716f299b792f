"""The script's own arithmetic: terms against the formula's evaluator, typed numbers, and the normal tail."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from rocsurv import RocsurvError
from rocsurv.data.followup.cohort import Covariate, Paths, Remeasured
from rocsurv.data.followup.covariates import learn_covariates
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import fix_level_orders
from rocsurv.data.formula.functions import FUNCTIONS
from rocsurv.data.formula.operators import ARITHMETIC
from rocsurv.data.formula.syntax import COMPARISONS, Call, deparse, parse, parts_of
from rocsurv.data.formula.vectors import Vector, from_column
from rocsurv.display.calculator.terms import term_steps
from rocsurv.engine.history import KINDS
from rocsurv.learners.landmark.history import Marker, Summaries, SummaryColumn

GRADES = ("low", "mid", "high")
CHOICES = {
    "sex": Vector("text", np.arange(2.0), ("m", "f")),
    "grade": Vector("text", np.arange(3.0), GRADES),
    "dose": Vector("text", np.arange(3.0), ("5", "10", "2.5")),
    "ill": Vector("logical", np.arange(2.0)),
    "code": Vector("number", np.array([0.0, 1.0, 9.0])),
}
TERMS = """
x; -x; +x; I(x + y * 2 - 1); x / y; x^y; x^2; 2^x; x %% y; x %/% y; x %% -0.3; x %/% 0.1; (x - code) * ill
abs(x); ceiling(x); floor(x); exp(x); sign(x); sqrt(x); log(x); log10(x); log2(x); log1p(x); log(x, y)
floor(log(abs(x) * 1000, 10)); log(base = 2, x); round(x); round(x, 1); round(10 * x, -1); round(x, code)
pmin(x, y, 1); pmax(x, y, na.rm = TRUE); pmin.int(x, code, na.rm = TRUE); pmax.int(x, 0, na.rm = FALSE)
as.numeric(x); as.integer(x); as.logical(x); as.numeric(x > y); as.numeric(dose) * x
x == y; x != 1; x < y; x <= 0; x > "1"; x >= code; x > 0 & y > 0; x > 0 | ill; !x; x & y; !(x > 0); x < Inf
is.na(x); is.na(sex); is.na(log(x)); ifelse(is.na(x), 0, x); ifelse(x, y, NA); ifelse(no = x, ill, -y)
ifelse(x > 0, "up", sex); ifelse(code == 9, NA, code); ifelse(sex == "f", x * 1.2, x); ifelse(x > 0, ill, y)
x %in% c(1, 2.5, NA); x %in% -1:2; !(round(x) %in% c("0", "1")); sex %in% c("f", "z"); code %in% 1:9
sex; ill; code; factor(code); as.factor(sex); C(ill); as.character(code); as.ordered(code); sex == "f" & ill
factor(round(x)); as.character(floor(x)); factor(x > 0); factor(code, levels = c(1, 0), labels = c("y", "n"))
factor(round(x), levels = 0:2, labels = c("a", "b", "b")); ordered(grade, levels = c("low", "mid", "high"))
grade > "low"; ordered(code) >= 1; ordered(k) > 1; dose == 10; as.numeric(as.character(dose))
cut(x, c(-Inf, 0, 1, Inf)); cut(x, c(0, 1, 2.5), include.lowest = TRUE); cut(x, -1:2, right = FALSE)
cut(x, c(0, 1, 2), labels = FALSE) + y; cut(x + y, c(-9, 0, 9), labels = c("lo", "hi")) == "hi"
sex == ""; x * (grade == "mid"); cut(code, c(0, 5, 10))
(seen - born) / 365.25; seen > "2020-01-03"; as.numeric(pmin(seen, born)); x + NA; x * TRUE
"""
EXPRESSIONS = [term.strip() for line in TERMS.strip().splitlines() for term in line.split(";")]


def awkward_rows(n=300):
    random = np.random.default_rng(1)
    numbers = [-2, -1, -0.5, 0, 0.1, 0.15, 0.25, 0.3, 0.5, 1, 1.5, 2, 2.5, *random.normal(size=5), np.nan]
    days = [*pd.date_range("2020-01-01", periods=5), pd.NaT]
    values = {"x": numbers, "y": numbers, "k": [0, 1, 2, np.nan], "seen": days, "born": days}
    values |= {"sex": ["m", "f", None], "dose": ["5", "10", "2.5", None], "grade": [*GRADES, None]}
    values |= {"ill": [True, False, None], "code": [0, 1, 9, np.nan]}
    rows = pd.DataFrame({name: [x[j] for j in random.integers(len(x), size=n)] for name, x in values.items()})
    return rows.assign(grade=pd.Categorical(rows.grade, GRADES, ordered=True))


def as_entered(rows):
    entered = {}
    for name in rows:
        vector, choices = from_column(rows[name], name), CHOICES.get(name)
        if choices is not None and choices.has_labels:
            vector = vector.with_levels(choices.levels)
        values = pd.Series(vector.values)
        entered[name] = (
            values if choices is None else values.map({x: j for j, x in enumerate(choices.values)})
        )
    return [[[name, x] for name, x in row.items()] for row in pd.DataFrame(entered).to_dict("records")]


def test_the_terms_cover_every_function_and_operator():
    used = {part.function for term in EXPRESSIONS for part in parts_of(parse(term)) if isinstance(part, Call)}
    assert used >= {*FUNCTIONS, *ARITHMETIC, *COMPARISONS, "&", "|", "!", "%in%"}


def test_terms_agree_with_the_formulas_evaluator(call):
    rows, texts = awkward_rows(), EXPRESSIONS
    frame = ModelFrame(rows, "data")
    terms = [parse(deparse(fix_level_orders(parse(text), frame))) for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        covariates, expected = learn_covariates(terms, frame, np.arange(len(rows)))
    steps = [term_steps(term, covariate, CHOICES) for term, covariate in zip(terms, covariates, strict=True)]
    follow = "(terms, rows) => terms.map((x) => rows.map((row) => `${evaluateTerm(x, new Map(row)).value}`))"
    found = np.array(call("formula.js", follow, steps, as_entered(rows)), dtype=float)
    agrees = np.isclose(found, expected.T, rtol=1e-14, atol=0, equal_nan=True).all(axis=1)
    assert [text for text, holds in zip(texts, agrees, strict=True) if not holds] == []


@pytest.mark.parametrize("term", ["factor(x) == 1", 'ifelse(x > 0, x, "none")', "ifelse(ill, sex, x)"])
def test_a_term_that_cannot_be_followed_is_refused(term):
    with pytest.raises(RocsurvError, match="cannot compute the term .* Make the term a column"):
        term_steps(parse(term), Covariate(term, "factor", ("none",)), CHOICES)


def test_only_arithmetic_without_an_answer_is_impossible(call):
    cases = {"log(x)": True, "1 / (x + 1)": True, "sqrt(x) > 1": True, "ifelse(x > 0, log(x), 0)": False}
    cases |= {"ifelse(x < 0, NA, x)": False, "log(y)": False}
    steps = [term_steps(parse(term), Covariate(term, "number"), {}) for term in cases]
    steps.append(term_steps(parse("factor(x)"), Covariate("factor(x)", "factor", ("0", "1")), {}))
    judge = "(terms) => terms.map((x) => evaluateTerm(x, new Map([['x', -1], ['y', NaN]])).isImpossible)"
    assert call("formula.js", judge, steps) == [*cases.values(), True]


@pytest.mark.parametrize("n_knots", [3, 8])
def test_every_summary_of_a_history_agrees_with_the_models(call, n_knots):
    """The first marker's repeats count if they were measured again, and the last is never measured at all."""
    random, n_rows = np.random.default_rng(1), 9
    times = np.cumsum(random.uniform(0.2, 2, n_rows))
    typed = random.choice([-3, 0.5, 0.5, 0.5, 1.2, 9, np.nan, np.nan], (n_rows, 3))
    typed[:, 2] = typed[:2, 1] = np.nan
    typed[3:6, 0] = 0.5
    values, is_typed = pd.DataFrame(typed).ffill().to_numpy(), ~np.isnan(typed)
    knots, scores = np.linspace(0, 2, n_knots) ** 2, np.linspace(-1, 1.5, n_knots)
    columns = [SummaryColumn(kind, j, memory) for kind in KINDS for j in range(3) for memory in (0.4, 3.0)]
    columns += [SummaryColumn(kind, 0) for kind in ("mean", "spread", "count")]
    markers = tuple(Marker(j, knots, scores, j == 0) for j in range(3))
    subject, ids = np.zeros(n_rows, dtype=np.int64), np.array([1])
    history = Paths(subject, times, values, ids, times[:1], np.array([np.nan]), None, None, False, True)
    repeats = is_typed & (np.diff(values, axis=0, prepend=np.nan) == 0)
    history = replace(history, remeasured=Remeasured(ids, subject, times, np.arange(3), repeats))
    summaries = Summaries(3, markers, tuple(columns), (1,), (0, 2), 0.4)
    expected = summaries.read(history, np.arange(n_rows), times)[:, :-1]
    written = {"dates": [1], "visits": [0, 2], "memory": 0.4}
    written["columns"] = [[kind, j, None if np.isinf(memory) else memory] for kind, j, memory in columns]
    written["markers"] = [
        {"term": j, "knots": knots.tolist(), "scores": scores.tolist(), "dated": j == 0} for j in range(3)
    ]
    rows = pd.DataFrame(
        {"time": times, "knownFrom": times, "values": values.tolist(), "isTyped": is_typed.tolist()}
    )
    follow = "(summaries, rows) => rows.map((_, j) => summarise(summaries, rows.slice(0, j + 1)).map(String))"
    found = np.array(call("history.js", follow, written, rows.to_dict("records")), dtype=float)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_typed_numbers_are_read_or_refused(call):
    read = {
        "1.5": 1.5,
        "1,5": 1.5,
        " 12 ": 12,
        ",5": 0.5,
        "3.": 3,
        "−2,25": -2.25,
        "+1e3": 1000,
        "0,125": 0.125,
    }
    read |= {"1234,567": 1234.567, "1,2340": 1.234, "1.234": 1.234}
    refused = [
        "1,234",
        "-12,500",
        "1,234.5",
        "1.234,5",
        "1 234",
        "1'234",
        "1,2,3",
        "12 mg",
        "<5",
        "1-2",
        "0x10",
    ]
    refused += ["Infinity", "NaN", "1e999", "-", ",", "10²", "½", "5%"]
    parse_all = "(texts, doubt) => texts.map((x) => parseNumber(x, doubt))"
    assert call("numbers.js", parse_all, list(read), False) == [{"value": x} for x in read.values()]
    problems = call("numbers.js", parse_all, refused, False)
    assert [list(x) for x in problems] == [["problem"]] * len(refused)
    assert "Type 1234, or 1,2340" in problems[0]["problem"]
    # Where a thousand is written 1.000, the point is in doubt too.
    assert [list(x) for x in call("numbers.js", parse_all, ["1.234", "1.23"], True)] == [
        ["problem"],
        ["value"],
    ]


def test_a_risk_is_never_shown_as_certain(call):
    shown = {
        0: "<0.1%",
        0.00099: "<0.1%",
        0.0123: "1.2%",
        0.0996: "10%",
        0.456: "46%",
        0.996: ">99%",
        1: ">99%",
    }
    assert call("numbers.js", "(risks) => risks.map(percentText)", list(shown)) == list(shown.values())


def test_the_normal_tail_agrees_with_scipy(call):
    z = np.linspace(-12, 12, 241)
    found = call("limits.js", "(all) => all.map(millsRatio)", z.tolist())
    np.testing.assert_allclose(found, norm.pdf(z) / norm.cdf(z), rtol=1e-11)
