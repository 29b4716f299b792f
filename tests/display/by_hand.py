"""A reader of a printed tree with fixed cuts, who knows nothing but the text."""

import operator
import re

import numpy as np

_COMPARISONS = {"<=": operator.le, "at most": operator.le, ">": operator.gt, "above": operator.gt}


def _meets(rule, chart):
    name = max((name for name in chart if rule.startswith(f"{name} ")), key=len)
    values, test = chart[name], rule[len(name) + 1 :].removesuffix(" or missing")
    if test.startswith("is "):
        meets = values.isna() == (test == "is missing")
    elif test == "= 0" and values.dtype.kind == "f":
        meets = values == 0
    elif test.startswith(("= ", "in {")):
        meets = values.isin(re.sub(r"^= |^in \{|\}$", "", test).split(", "))
    else:
        bounds = [bound.rpartition(" ") for bound in test.split(" and ")]
        meets = np.all([_COMPARISONS[words](values, float(cut)) for words, _, cut in bounds], axis=0)
    return np.asarray(meets | (values.isna() & rule.endswith(" or missing")))


def _only_leaf(inside):
    table = np.array(list(inside.values()))
    assert (table.sum(axis=0) == 1).all()
    return np.array(list(inside))[table.argmax(axis=0)]


def leaves_by_splits(printed, chart):
    inside, leaves = {1: np.ones(len(chart), dtype=bool)}, {}
    for number, rule, star in re.findall(r"^ +(\d+)\) (.*?) +\d+ +\d+( \*)?$", printed, flags=re.MULTILINE):
        (leaves if star else inside)[int(number)] = inside[int(number) // 2] & _meets(rule, chart)
    return _only_leaf(leaves)


def leaves_by_description(printed, chart):
    described = re.findall(r"^  node (\d+): (.*)$", printed, flags=re.MULTILINE)
    return _only_leaf(
        {int(n): np.all([_meets(rule, chart) for rule in who.split("; ")], axis=0) for n, who in described}
    )
