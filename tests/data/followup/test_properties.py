"""Any formula and any small frame give a valid fit or a RocsurvError. r_reference/fuzz.py makes the cases."""

import contextlib
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r_reference import fuzz
from rocsurv import RocsurvError
from tests.data.common import fit

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def check_cases(seeds, least_accepted, **options):
    counts = Counter(fuzz.outcome(seed, **options) for seed in seeds)
    assert counts["accepted"] >= least_accepted and counts["refused"], counts


def test_random_formulas_are_read_alike_in_training_in_a_batch_and_alone():
    check_cases(range(1_000), 100)


def test_random_formulas_fit_predict_and_print():
    check_cases(range(1_000, 1_400), 40, fit=True)


def test_random_frames_fit_predict_and_print():
    check_cases(range(250), 40, frames=True)


@pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")
@pytest.mark.parametrize("layout", ["{}", "Surv(time, status) ~ x + {}", "Surv({}) ~ x"])
@seeded
@given(text=st.text() | st.text("x1.,+-~()`'\\ I"))
def test_any_text_is_a_formula_or_is_refused(layout, text):
    with contextlib.suppress(RocsurvError):
        assert fit(layout.format(text), fuzz.TABLE).summary()


@seeded
@given(name=st.text(), label=st.text().filter(str.strip))
def test_any_text_names_a_column_or_a_level(name, label):
    data = {"the time": [1, 2], name: [f"{label}_a", "other_b"]}
    tree = fit("Surv(`the time`) ~ .", data)
    assert tree.vNames == [name] and len(tree.predict(data).ids) == 2
