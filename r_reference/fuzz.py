"""Random formulas and frames must give a result or a RocsurvError, and never any other exception.

python -m r_reference.fuzz --minutes 10            # the formula reader
python -m r_reference.fuzz --minutes 10 --frames   # untidy frames, through fits and predictions
python -m r_reference.fuzz --case 1234             # one case again, with its traceback
"""

import argparse
import datetime
import decimal
import itertools
import random
import sys
import time
import traceback
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from rocsurv import RocsurvError, RocsurvWarning, rocTree
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.functions import FUNCTIONS
from rocsurv.data.read import read_paths, read_scoring, read_training
from rocsurv.models.fit import model_of

SLOW_SECONDS = 5.0

TABLE = pd.DataFrame(
    {
        "time": [5.0, 3, 8, 1, 9, 4, 7, 2],
        "entry": [0.0, 1, 2, 0, 0, 1, 0, 0],
        "status": [1, 0, 1, 1, 0, 1, 0, 1],
        "x": [0.5, -1, 2, 0, np.nan, 3, 1e300, np.inf],
        "ph.ecog": [0, 1, 2, 1, 0, 3, 2, 1],
        "CD4 count": ["10", "20", "5", "7.5", " 1", "", "3", "4"],
        "drug": ["a", "b", "a", "c", None, "b", 'q"\\', "c"],
        "site": pd.Categorical([3, 1, 2, 1, 3, 2, 1, 1], [3, 2, 1, 4]),
        "grade": pd.Categorical(list("lmhlmhlm"), list("lmh"), ordered=True),
        "flag": [True, False] * 4,
        "seen": pd.date_range("2020-01-01", periods=8, freq="37D"),
        "wait": pd.to_timedelta(np.arange(8), unit="D"),
        "void": np.nan,
        "dose": np.array([0.1, 0.2, 0.1, 0.3, 1, 0.1, 6e4, 0], dtype=np.float16),
        "sas": [16.0**-65, 1] * 4,
        "local": pd.date_range("2020-03-01", periods=8, freq="14D", tz="Europe/Berlin"),
    }
)
_NAMES = ["x", "ph.ecog"] * 3 + [
    f"`{name}`" if " " in name else name for name in TABLE.columns if name not in ("time", "status")
]
_CONSTANTS = [
    *["0", "1", "2", "2L", ".5", "1e3", "1e400", "1e-400", "400", "TRUE", "F", "NA", "Inf", "pi", "."],
    *['"a"', "'m'", '"2"', '""', '" "', '"2020-03-01"', '"9999-99-99"', "c()", "c(1, 2)", "0:3", "NA:1"],
    *['c("a", "b")', 'c("l", NA)', "c(-Inf, 1, Inf)", "c(TRUE, 2)"],
    *[
        "0.1",
        "c(0.1, 0.3)",
        '"2020-03-29 02:30"',
        '"0001-01-01"',
        '"9999-12-31"',
        r'"\u00fc\n\x41\d"',
        "NA_real_",
    ],
]
_OPERATORS = [
    *["+", "-", "*", "/", "^", "**", "%%", "%/%", "%in%", ":", "&", "|", "&&", "and", "or"],
    *["==", "!=", "<", "<=", ">", ">="],
]
_KEYWORDS = ["x", "levels", "labels", "breaks", "right", "include.lowest", "ordered", "base", "digits", "l"]
_DEBRIS = [
    *"()[]{}`'\"\\,;~!$@#%=.\n\t\0é\u0301\u00a0²٣“\ud800",
    *["Surv(", "survival::", "::", "not ", "lambda", "import ", "__class__", "strata(", "type=", "c(", "%*%"],
]


def random_expression(rng: random.Random, depth: int) -> str:
    draw = rng.random()
    if depth == 0 or draw < 0.2:
        return rng.choice(_NAMES if rng.random() < 0.8 else _CONSTANTS)
    first, second, third = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    if draw < 0.5:
        return f"{first} {rng.choice(_OPERATORS)} {rng.choice([second, rng.choice(_CONSTANTS)])}"
    if draw < 0.6:
        return rng.choice(["({})", "-{}", "!{}", "not {}", "+{}", "c({})"]).format(first)
    name = rng.choice(list(FUNCTIONS))
    extra = [rng.choice([x, rng.choice(_CONSTANTS)]) for x in (second, third)]
    extra = extra[: max(FUNCTIONS[name].required - 1, rng.randrange(len(FUNCTIONS[name].parameters) or 3))]
    named = [f"{rng.choice(_KEYWORDS)} = {x}" if rng.random() < 0.15 else x for x in extra]
    return f"{name}({', '.join([first, *named])})"


def random_formula(rng: random.Random) -> str:
    """Mostly grammatical, so that it reaches the evaluator, and sometimes damaged afterwards."""
    response = rng.choice([["time", "status"], ["entry", "time", "status"], ["time"]])
    if rng.random() < 0.2:
        at, other = rng.randrange(len(response)), random_expression(rng, 2)
        response[at] = rng.choice([other, f"{response[at]} {rng.choice(_OPERATORS)} {other}"])
    terms = [rng.choice(["{}", "I({})", "I({})"]).format(random_expression(rng, 3)) for _ in range(2)]
    text = f"Surv({', '.join(response)}) ~ {rng.choice([' + ', ' - ']).join(terms[: rng.randint(1, 2)])}"
    while rng.random() < 0.25:
        at = rng.randint(0, len(text))
        piece = rng.choice([*_DEBRIS, "", chr(rng.randrange(0x3000)), text[at : at + rng.randint(1, 9)]])
        text = text[:at] + piece * rng.choice([1] * 9 + [300]) + text[at + rng.randrange(3) :]
    return text


def formula_case(seed: int, fit: bool = False) -> None:
    """A formula that is accepted must survive saving, and give one row the values it has in a batch."""
    rng = random.Random(seed)
    formula = random_formula(rng)
    subset = random_expression(rng, 2) if rng.random() < 0.05 else None
    cohort, schema = read_training(formula, TABLE, subset=subset)
    used = TABLE.loc[np.sort(cohort.ids)]
    try:
        schema = Schema.from_dict(schema.to_dict())
        batch, row = read_paths(schema, used).values, rng.randrange(len(used))
        np.testing.assert_array_equal(batch, cohort.values[cohort.by_appearance])
        np.testing.assert_array_equal(read_paths(schema, used.iloc[[row]]).values, batch[[row]])
    except RocsurvError as error:
        raise AssertionError(f"{formula!r} cannot read its own training rows") from error
    if fit:
        _fit_and_use(formula, TABLE, used, subset=subset)


_ODD_CELLS: list[Any] = [
    *[None, np.nan, pd.NA, pd.NaT, "", " ", ".", "1,5", "<5", "2", "a", "TRUE", b"1", True, -(2**31)],
    *[0, 1, 2, -1, 0.5, 1e-300, 1e300, np.inf, -np.inf, 10**400, 1j, [1, 2], (1,), {}, decimal.Decimal(1)],
    *[datetime.date(2020, 1, 1), datetime.timedelta(1), np.float32(0.1), np.arange(2)],
]
_DTYPES = ["object", "category", "str", "string", "Float64", "Int64", "float32", "float16", "uint8", "bool"]
_DTYPES += ["timedelta64[s]", "datetime64[s]", "Sparse[float]", "complex"]


def _tidy_frame(rng: random.Random, form: str) -> pd.DataFrame:
    ends = [
        rng.choice([rng.randint(1, 4), rng.uniform(0, 5), 2]) for _ in range(rng.choice([1, 2, 3, 6, 12]))
    ]
    ends[0] *= form == "intervals" or rng.random() < 0.9
    rows = []
    for subject, end in enumerate(ends):
        cuts = sorted({x for x in (ends if form == "long" else rng.sample(range(1, 5), 2)) if 0 < x < end})
        stops, dies = [end] if form == "one" else [*cuts, end], rng.random() < 0.7
        for start, stop in zip([0, *stops], stops, strict=False):
            outcome = (end, dies) if form == "visits" else (stop, dies and stop == end)
            rows.append((subject, start, *outcome, rng.random(), rng.randrange(3), rng.choice("abc")))
    return pd.DataFrame(rows, columns=["id", "start", "time", "status", "x", "k", "g"]).astype(
        {"status": int}
    )


def _untidy(rng: random.Random, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy()
    while rng.random() < 0.6 and frame.size:
        name, draw = rng.choice(list(frame.columns)), rng.random()
        if draw < 0.45:
            cells, odd = frame[name].to_numpy(dtype=object, copy=True), rng.choice(_ODD_CELLS)
            for row in rng.choices(range(len(frame)), k=rng.choice([1, 1, 3, 50])):
                cells[row] = odd
            frame[name] = pd.Series(cells, frame.index, dtype=object)
        elif draw < 0.7:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    frame[name] = frame[name].astype(rng.choice(_DTYPES))
            except (TypeError, ValueError, ArithmeticError, NotImplementedError):
                continue
        elif draw < 0.78:
            frame = frame.iloc[rng.choices(range(len(frame)), k=rng.randrange(len(frame) + 2))].copy()
        elif draw < 0.88:
            frame = frame.iloc[rng.sample(range(len(frame)), max(len(frame) - rng.randrange(3), 1))].copy()
        elif draw < 0.94:
            labels = [rng.choice(["r", None, 1]) for _ in range(len(frame))]
            frame.index = rng.choice([pd.Index(labels), pd.MultiIndex.from_arrays([labels, labels])])
        else:
            frame = frame.drop(columns=name)
    return frame


def frame_case(seed: int) -> None:
    rng = random.Random(seed)
    form = rng.choice(["one", "intervals", "long", "visits"])
    tidy = _tidy_frame(rng, form)
    data, newdata = _untidy(rng, tidy), _untidy(rng, tidy)
    response = "Surv(start, time, status)" if form == "intervals" else "Surv(time, status)"
    terms = rng.choice(["x + k + g", "x", "g", ". - start", "log(k) + factor(k)", "ordered(g) + I(x > 0.5)"])
    _fit_and_use(
        f"{response} ~ {terms}",
        data,
        newdata,
        id=rng.choice(
            [None] * (form == "one") + ["id", "id", data["id"].to_numpy() if "id" in data else "id"]
        ),
        timeVar="start" if form == "visits" else None,
        subset=rng.choice([None, None, None, "k > 0"]),
        na=rng.choice(["carry", "carry", "drop", "fail"]),
    )


def _fit_and_use(formula: str, data: Any, newdata: Any, na: str = "carry", **options: Any) -> None:
    control = {"minSplitNode": 2, "minSplitTerm": 1, "numTree": 3, "numFold": 2, "K": 4, "na": na}
    fits = [
        rocTree(formula, data, ensemble=ensemble, control=control, seed=1, n_jobs=1, **options)
        for ensemble in (False, True)
    ]
    for fit in fits:
        assert str(fit) and fit.summary()
        _check_predictions(fit, None)
    for fit in fits:
        _check_predictions(fit, newdata)
    read_scoring(model_of(fits[0]).design.schema, newdata)


def _check_predictions(fit: Any, newdata: Any) -> None:
    id = "id" if newdata is not None and "id" in newdata and len(newdata) % 2 else None
    prediction = fit.predict(newdata, id=id)
    survival = prediction.to_numpy()
    assert str(prediction) and len(prediction.pred) == survival.size
    assert not np.any((survival < 0) | (survival > 1)) and not np.any(np.diff(survival) > 1e-12)
    assert not np.any(fit.predict(newdata, "hazard", id=id).to_numpy() < 0)


def outcome(seed: int, frames: bool = False, fit: bool = False) -> str:
    """'accepted' or 'refused'. Anything else, a stray NumPy or pandas warning too, is raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", RocsurvWarning)
        try:
            frame_case(seed) if frames else formula_case(seed, fit)
        except RocsurvError:
            return "refused"
    return "accepted"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10, help="by the clock")
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--case", type=int)
    parser.add_argument("--frames", action="store_true")
    options = parser.parse_args()
    if options.case is not None:
        print(outcome(options.case, options.frames))
        return 0
    counts: Counter[str] = Counter()
    deadline = time.monotonic() + 60 * options.minutes
    for seed in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count(options.first)):
        began, detail = time.process_time(), ""
        try:
            result = outcome(seed, options.frames)
        except Exception as error:
            calls = [
                x for x in traceback.extract_tb(error.__traceback__) if "site-packages" not in x.filename
            ]
            result = f"FAULT {type(error).__name__} at {calls[-1].filename}:{calls[-1].lineno}"
            detail = ascii(str(error)[:200])
        if time.process_time() - began > SLOW_SECONDS and not options.frames:  # fits may have to compile
            result = "FAULT slow"
        if result.startswith("FAULT") and counts[result] < 3:
            print(f"case {seed}: {result} {detail}", flush=True)
        counts[result] += 1
    print(f"{counts.total():,} cases in {time.process_time():.0f} CPU-seconds:", dict(counts))
    return int(any(result.startswith("FAULT") for result in counts))


if __name__ == "__main__":
    sys.exit(main())
