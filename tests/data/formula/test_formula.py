import numpy as np
import pandas as pd
import pytest

from rocsurv.data.read import read_training
from tests.data.common import ONE_ROW, baseline, fingerprint, fit, in_form, refused, rows_read, warned

NA = np.nan


@pytest.mark.parametrize(
    "response",
    [
        "survival::Surv(time, status)",
        "Surv(time=time, event=status)",
        "Surv(event = status, time)",
        "Surv(time, time2 = status)",
        "Surv(time, ev = status, type = 'right')",
        "Surv(zero, time2 = time, event = status)",
        "Surv(time2 = time, time = zero, status, type = 'counting')",
        "Surv(time, coded == 2)",
        "Surv(time, coded - 1)",
        "Surv(time, coded != 1L)",
        "Surv(time, coded %in% 2:3)",
        'Surv(time, outcome == "dead")',
        "Surv(time, outcome %in% c('dead'))",
        "Surv(time, ifelse(outcome == 'alive', 0, 1))",
        "Surv(time, !censored)",
        "Surv(time, 1 - censored)",
        "Surv(time, censored == FALSE)",
        "Surv(time, censored == F)",
        "Surv(time, as.numeric(status))",
        "Surv(2 * time / 2, status > 0)",
        "Surv(pmin(time, Inf), status & time < Inf)",
        "\n Surv (\ttime ,\n status )",
    ],
)
def test_spellings_of_the_response(response):
    data = baseline()
    more = data.assign(zero=0, coded=data.status + 1, censored=data.status == 0)
    more["outcome"] = np.where(data.status, "dead", "alive")
    assert rows_read(f"{response} ~ age", more) == rows_read("Surv(time, status) ~ age", data)


def test_with_no_status_everyone_has_the_event():
    data = baseline().assign(status=1)
    assert fingerprint("Surv(time) ~ age", data) == fingerprint("Surv(time, status) ~ age", data)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        (".", ["age", "ecog", "drug", "smoker"]),
        (". - drug", ["age", "ecog", "smoker"]),
        (". - (drug + age)", ["ecog", "smoker"]),
        ("-1 + . - age + log(age)", ["ecog", "drug", "smoker", "log(age)"]),
        ("drug + .", ["drug", "age", "ecog", "smoker"]),
        ("age + age + 0", ["age"]),
        ("(age + `ecog`) + 1", ["age", "ecog"]),
        ("age > 60", ["age > 60"]),
        ("I(age^2)+log(ecog+1)", ["I(age^2)", "log(ecog + 1)"]),
    ],
)
def test_terms(right, names):
    assert fit(f"Surv(time, status) ~ {right}", baseline()).vNames == names


@pytest.mark.parametrize("form", ["intervals", "long", "visits"])
def test_a_dot_leaves_out_the_response_id_and_time_var(form):
    formula, data, options = in_form(form)
    assert fit(formula.replace("marker + drug", "."), data, **options).vNames == ["marker", "drug"]


def test_a_dot_that_takes_in_row_numbers_warns():
    with warned("index_col=0"):
        fit("Surv(time, status) ~ .", baseline().reset_index(names="Unnamed: 0"))


@pytest.mark.parametrize("name", ["id", "Patient ID", "USUBJID", "subject_id"])
def test_a_dot_that_takes_in_ids_warns(name):
    with warned("looks like the subjects' ids"):
        fit("Surv(time, status) ~ .", baseline().reset_index(names=name))
    assert "lipid" in fit("Surv(time, status) ~ .", baseline().reset_index(names="lipid")).vNames


PLAIN = [
    "ph.ecog",
    ".x",
    "lambda",
    "class",
    "in",
    "and",
    "not",
    "âge",
    "年齢",
    "T",
    "C",
    "I",
    "log",
    "pi",
    "x_1",
]
QUOTED = ["CD4 count", "2nd", "a+b", "dose (mg/m²)", "TRUE", "NA", "a`b", "a\\b", "it's", "~", "#1", " x "]


@pytest.mark.parametrize("name", PLAIN + QUOTED)
def test_any_text_can_name_a_column(name):
    data = baseline()[["time", "status", "age"]]
    renamed = data.rename(columns={"age": name})
    typed = name if name in PLAIN else "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
    expected = fit("Surv(time, status) ~ age", data).predict(data).to_numpy()
    for right in (typed, ".", f"log(1 + {typed})"):
        tree = fit(f"Surv(time, status) ~ {right}", renamed)
        assert right.startswith("log(") or tree.vNames == [name]
        np.testing.assert_array_equal(tree.predict(renamed).to_numpy(), expected)


def test_columns_may_have_numbers_for_names():
    data = baseline()[["time", "status", "age"]].rename(columns={"age": 0})
    assert fit("Surv(time, status) ~ .", data).vNames == ["0"]


OPERANDS = {
    "time": [1, 2, 3, 4],
    "x": [-2, 0.5, 2.5, 1000],
    "k": [2, 1, 10, 1],
    "g": ["b", "a", "b", "c"],
    "m": [1, 0, NA, NA],
    "o": pd.Categorical(["low", "high", "mid", "low"], ["low", "mid", "high"], ordered=True),
    "down": pd.Categorical([1, 2, 3, 1], [3, 2, 1], ordered=True),
}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", [4, 0.25, 6.25, 1e6]),
        ("I(x**2)", [4, 0.25, 6.25, 1e6]),
        ("I(-k^2)", [-4, -1, -100, -1]),
        ("I(2^-k^0)", [0.5] * 4),
        ("I(k - 1 - 1)", [0, -1, 8, -1]),
        ("I(1 + k * 2 / 4)", [2, 1.5, 6, 1.5]),
        ("I(-k %% 3)", [1, 2, 2, 2]),
        ("I(x %/% 2)", [-1, 0, 1, 500]),
        ("I(k > 1 & x < 2)", [1, 0, 0, 0]),
        ("I(k > 1 | x > 2 & FALSE)", [1, 0, 1, 0]),
        ("I(!k == 1)", [1, 0, 1, 0]),
        ("I(x< -1)", [1, 0, 0, 0]),
        ("I((k > 1) == TRUE)", [1, 0, 1, 0]),
        ("I((k > 1) + (x > 0))", [1, 1, 2, 1]),
        ("I(m | k > 0)", [1, 1, 1, 1]),
        ("I(m & k < 0)", [0, 0, 0, 0]),
        ("I(m %in% 1)", [1, 0, 0, 0]),
        ("I(m %in% c(0, NA))", [0, 1, 1, 1]),
        ("I(g %in% c('a', 'c'))", [0, 1, 0, 1]),
        ("I(k == '1')", [0, 1, 0, 1]),
        ("I(o >= 'mid')", [0, 1, 1, 0]),
        ("I(down > 2)", [1, 0, 0, 1]),
        ("is.na(m)", [0, 0, 1, 1]),
        ("ifelse(is.na(m), -1, m)", [1, 0, -1, -1]),
        ("sqrt(k)", [2**0.5, 1, 10**0.5, 1]),
        ("log10(k)", [0.3010299956639812, 0, 1, 0]),
        ("log2(k)", [1, 0, 3.321928094887362, 0]),
        ("exp(log1p(k))", [3, 2, 11, 2]),
        ("floor(log(abs(x), base = 10))", [0, -1, 0, 3]),
        ("log(k^2, k + (k == 1))", [2, 0, 2, 0]),
        ("round(x)", [-2, 0, 2, 1000]),
        ("round(x, -1)", [0, 0, 0, 1000]),
        ("ceiling(x)", [-2, 1, 3, 1000]),
        ("sign(x)", [-1, 1, 1, 1]),
        ("as.integer(-x)", [2, 0, -2, -1000]),
        ("as.logical(k - 1)", [1, 0, 1, 0]),
        ("pmax(x, k, 1.5)", [2, 1.5, 10, 1000]),
        ("as.numeric(as.character(down))", [1, 2, 3, 1]),
    ],
)
def test_expressions_have_their_values_in_r(term, expected):
    values = [row[-1] for row in rows_read(f"Surv(time) ~ {term}", OPERANDS)]
    np.testing.assert_allclose(values, expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("term", "kind", "labels", "levels"),
    [
        *[(f"{f}(k)", "factor", "2 1 10 1", "1 2 10") for f in ("factor", "as.factor", "C", "as.character")],
        *[(f"{f}(k)", "ordered", "2 1 10 1", "1 2 10") for f in ("ordered", "as.ordered")],
        ("factor(k, ordered = TRUE)", "ordered", "2 1 10 1", "1 2 10"),
        ("factor(k, c(1, 2, 10), c('a', 'b', 'b'))", "factor", "b a b a", "a b"),
        ("ordered(g, levels = c('c', 'z', 'a', 'b'))", "ordered", "b a b c", "c a b"),
        ("o", "ordered", "low high mid low", "low mid high"),
        ("factor(o)", "ordered", "low high mid low", "low mid high"),
        ("ifelse(k > 1, 'many', 'one')", "factor", "many one many one", "many one"),
        ("cut(k, c(0, 2, Inf))", "factor", "(0,2] (0,2] (2,Inf] (0,2]", "(0,2] (2,Inf]"),
        ("cut(k, c(1, 2, 10), include.lowest = T)", "factor", "[1,2] [1,2] (2,10] [1,2]", "(2,10] [1,2]"),
        ("cut(k, c(1, 2, 10), c('a', 'b'), TRUE, right = FALSE)", "factor", "b a b a", "a b"),
    ],
)
def test_factors(term, kind, labels, levels):
    cohort, schema = read_training(f"Surv(time) ~ {term}", OPERANDS)
    (covariate,) = schema.covariates
    assert (covariate.kind, covariate.levels) == (kind, tuple(levels.split()))
    assert [covariate.levels[int(code)] for code in cohort.values[:, 0]] == labels.split()


@pytest.mark.parametrize(
    ("term", "message"),
    [("log(x)", "undefined in 1 of"), ("cut(x, c(0, Inf))", "undefined in 1"), ("factor(k, 1:2)", "'10'")],
)
def test_values_that_a_term_makes_missing_are_reported(term, message):
    with warned("1 row dropped"), warned(message):
        assert len(rows_read(f"Surv(time) ~ {term}", OPERANDS)) == 3


@pytest.mark.parametrize(
    ("right", "message"),
    [
        *[(f"age {op} ecog", "trees find interactions.*Write age . ecog") for op in ("*", ":", "/", "%in%")],
        ("smoker + (age + drug) * ecog", "trees find interactions"),
        ("(age + ecog)^2", "trees find interactions"),
        (".^2", "trees find interactions"),
        ("age^2", r"I\(age\^2\)"),
        ("age + strata(drug)", "write the plain column"),
        ("age + survival::strata(drug)", "write the plain column"),
        ("age + offset(log(ecog))", "write the plain column"),
        ("age + I(cluster(ecog))", "a term of its own"),
        ("age + cluster(ecog) + cluster(age)", "one cluster"),
        ("tt(age)", "write the plain column"),
        ("poly(age, 2)", "write the plain column"),
        ("age + (1 | drug)", r"I\(\)"),
        ("ecog + age > 60", r"I\(\)"),
        ("1", "no covariate"),
        ("age - age", "no covariate"),
        ("", "ends too early"),
        ("age +", "ends too early"),
        ("age, ecog", "Join terms with"),
        ("CD4 count", "backticks"),
        ("'age'", "without quotes"),
        ("agge", "Did you mean 'age'"),
        ("log(Age)", "Did you mean 'age'"),
        (". - smokr", "Did you mean 'smoker'"),
        ("ddI", "no column 'ddI'. (?!That name)"),
        ("time", "part of the outcome"),
        ("I(status == 1)", "part of the outcome"),
        ("I(drug == “ddI”)", "plain quotes"),
        ("I(drug == 1)", "Cannot compare drug"),
        ("I(drug > 'ddC')", "ordered factor"),
        ("I(40 < age < 60)", "do not chain"),
        ("log(drug)", "must hold numbers"),
        ("log()", "uses no column|is missing"),
        ("sqrt(age, 2)", "too many arguments"),
        ("log(age, bass = 2)", "cannot use the argument 'bass'"),
        ("cut(age, 3)", "List the breaks"),
        ("as.numeric(factor(ecog))", "category codes"),
        ("factor(ecog, labels = c('a', 'b', 'c'))", "Give levels"),
        ("np.log(age)", "Did you mean 'log'"),
        ("I(age > median(age))", "runs no other code"),
        ("age.real", "Attributes"),
        ("age.__class__", "Attributes"),
        ("(age).real", "Attributes"),
        ("'a'.join(drug)", "Attributes"),
        ("age.mean()", "runs no other code"),
        ("eval('1')", "runs no other code"),
        ("__import__('math')", "runs no other code"),
        ("I(age + print(1))", "runs no other code"),
        ("import math", "cannot import"),
        ("mgcv::s(age)", "other packages"),
        *[
            (x, "coxph")
            for x in ("splines::ns(age)", "rcs(age)", "relevel(drug, 2)", "age:ecog", "strata(drug)")
        ],
        ("data$age", "bare name"),
        ("age[1]", "bare name"),
        ("(lambda: age)()", "unexpected"),
        ("age; ecog", "unexpected"),
    ],
)
def test_refused_terms(right, message):
    with refused(message):
        fit(f"Surv(time, status) ~ {right}", baseline())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "must be text"),
        ("", "needs a response"),
        ("~ age", r"Surv\(...\) on its left"),
        ("time ~ age", "Write Surv"),
        ("surv(time, status) ~ age", "Write Surv"),
        ("Surv(time, status)", "needs a response"),
        ("Surv() ~ age", "'time' is missing"),
        ("Surv('time', 'status') ~ age", "without quotes"),
        ("Surv(tme, status) ~ age", "Did you mean 'time'"),
        ("Surv(status, time) ~ age", "The order is"),
        ("Surv(time, status, type = 'left') ~ age", "right-censored"),
        ("Surv(time, age, type = 'interval2') ~ ecog", "right-censored"),
        ("Surv(time, status, origin = 3) ~ age", "'origin'"),
        (f"{ONE_ROW} ~ age", "one ~"),
    ],
)
def test_refused_formulas(formula, message):
    with refused(message):
        fit(formula, baseline())


@pytest.mark.parametrize("response", ["Surv(age, exit, status)", "Surv((exit - age) / 12, status)"])
def test_the_time_of_entry_may_be_a_covariate(response):
    data = baseline().eval("exit = age + time")
    assert fit(f"{response} ~ age", data).vNames == ["age"]


def test_a_repeated_column_name_matters_only_if_it_is_used():
    data = pd.concat([baseline(), baseline().age], axis=1)
    assert fit("Surv(time, status) ~ ecog", data).vNames == ["ecog"]
    with refused("several columns named 'age'"):
        fit(ONE_ROW, data)
