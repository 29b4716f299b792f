"""Damaged and foreign files, and the terms as a reader in another language gets them."""

import json
import warnings

import numpy as np
import pytest

from rocsurv import RocsurvError, load, predict
from rocsurv.data.formula.syntax import parse
from rocsurv.storage.exported.expressions import as_tree
from tests.storage.exported.fits import exported, usual


def loaded(tmp_path, text):
    (tmp_path / "model.json").write_text(text, encoding="utf-8")
    return load(tmp_path / "model.json", n_jobs=1)


@pytest.mark.parametrize(
    "text", ['{"a": 1}', "{not json", "[1, 2]", '{"format": "other"}', '{"a":' * 100_000]
)
def test_a_foreign_file_is_named_as_such(text, tmp_path):
    with pytest.raises(RocsurvError, match="is not a rocsurv model"):
        loaded(tmp_path, text)


def test_a_truncated_or_newer_file_says_so(tmp_path):
    made = exported("ridge")
    with pytest.raises(RocsurvError, match="truncated or damaged"):
        loaded(tmp_path, made.text[:-40])
    with pytest.raises(RocsurvError, match="version 99 of the format.*upgrade"):
        loaded(tmp_path, json.dumps(made.document | {"version": 99}))


def test_another_layout_of_the_same_json_opens(tmp_path):
    made = exported("tree")
    model = loaded(tmp_path, "\ufeff\n" + json.dumps(made.document | {"new": 1}, indent=1, sort_keys=True))
    np.testing.assert_array_equal(
        predict(model, usual(3)).to_numpy(), predict(made.model, usual(3)).to_numpy()
    )


def test_a_term_cannot_call_what_a_formula_cannot(tmp_path):
    with pytest.raises(RocsurvError, match="damaged"):
        loaded(tmp_path, exported("ridge").text.replace("log(marker)", "system(marker)"))


def places_in(node):
    """Each container with a key of its own. Of a long list, the ends are enough."""
    keys = list(node) if isinstance(node, dict) else sorted({0, len(node) - 1})[: len(node)]
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places_in(node[key])


@pytest.mark.parametrize("kind", ["tree", "landmark"])
def test_any_damage_is_refused_or_harmless(kind, tmp_path):
    document, random, n_refused = exported(kind).document, np.random.default_rng(0), 0
    places, wrong = list(places_in(document)), [None, -1, 70_000, 1e300, 0.5, "x", [], {}, True, float("nan")]
    for number in random.choice(len(places), 120, replace=False):
        (node, key), value = places[number], wrong[random.integers(len(wrong))]
        kept, node[key] = node[key], value
        try:
            with warnings.catch_warnings(action="ignore"):
                risks = predict(
                    loaded(tmp_path, json.dumps(document)), usual(2), "risk", landmark=1
                ).to_numpy()
            assert not np.any((risks < 0) | (risks > 1))
        except RocsurvError:
            n_refused += 1
        node[key] = kept
    assert n_refused > 80


@pytest.mark.parametrize(
    ("place", "value"),
    [(0, [0, -1]), (0, [99, -1, -1]), (0, [-1, 0, -1]), (1, [70_000]), (2, [0, 99]), (2, [0])],
)
def test_a_tree_that_points_outside_itself_is_refused(place, value, tmp_path):
    document = exported("tree").document
    tree = document["hazards"][0]["strata"]["trees"][0] = [[0, -1, -1], [1], [0, 1]]
    loaded(tmp_path, json.dumps(document))
    tree[place] = value
    with pytest.raises(RocsurvError, match="damaged"):
        loaded(tmp_path, json.dumps(document))


X = ["column", "x"]


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("I((x + 1)^2)", ["^", ["+", X, 1], 2]),
        ("log(base = 2, x)", ["log", X, 2]),
        ("round(x)", ["round", X, None]),
        ("!(x %in% c(1:2, 7))", ["!", ["%in%", X, ["c", 1, 2, 7]]]),
        ("pmin(x, na.rm = TRUE, 3)", ["pmin", True, X, 3]),
        ('ordered(x, c("a", "b"))', ["factor", X, ["c", "a", "b"], None, True]),
        ("cut(x, c(-Inf, 0), right = FALSE)", ["cut", X, ["c", ["-", ["Inf"]], 0], None, False, False]),
        ("ifelse(is.na(x), NA, TRUE)", ["ifelse", ["is.na", X], None, True]),
    ],
)
def test_a_term_is_written_as_the_page_says(text, tree):
    assert as_tree(parse(text)) == tree
