"""The method written out slowly from its definitions. It imports nothing from rocsurv.

Data has the columns id, start, stop, event and the covariates. Text columns are unordered factors.
A column `weight` holds case weights.
A node is the tuple of tests (covariate, set of bins) on the way to it, and a tree is {number: node}.
"""

import math
import statistics
from functools import cache

import numpy as np
import pandas as pd

TOLERANCE = 1e-10
MISSING = None  # the bin of a missing value


def epanechnikov(x):
    return 0.75 * (1 - x * x) if abs(x) < 1 - TOLERANCE else 0.0


def row_at(rows, time):
    for row in rows:
        if row["start"] < time <= row["stop"] or time == row["start"] == 0:
            return row
    return None


def by_subject(data):
    return [rows.sort_values("start").to_dict("records") for _, rows in data.groupby("id")]


def con(f, S, hazards):
    """CON at one time, by counting pairs of leaves."""
    pairs = sum(f) * sum(S)
    if pairs == 0:
        return 0.5
    total = 0.0
    for a in range(len(f)):
        for b in range(len(f)):
            if math.isclose(hazards[a], hazards[b], rel_tol=TOLERANCE):
                total += f[a] * S[b] / 2
            elif hazards[a] > hazards[b]:
                total += f[a] * S[b]
    return total / pairs


def hazard_of(f, S):
    return f / S if S > 0 else math.inf if f > 0 else 0.0


def leaves_of(tree):
    return [number for number in tree if 2 * number not in tree]


def holds(node, bins):
    return all(bins[covariate] in allowed for covariate, allowed in node)


class Naive:
    def __init__(self, data, covariates, discrete, splitBy="dCON", over_G=lambda subject, time: 1, **control):
        defaults = {"K": 20, "nc": 200, "minSplitNode": 30, "minSplitTerm": 15, "maxNode": 500}
        defaults |= {"refresh": "exact", "sizeAt": "max", "normalize": False, "weight": "uniform"}
        self.control = defaults | control
        self.covariates, self.discrete, self.splitBy = covariates, discrete, splitBy
        self.over_G = over_G  # the weight for censoring
        self.levels = {name: sorted(set(data[name].dropna())) for name in discrete}
        self.subjects = by_subject(data)
        self.Y = [rows[-1]["stop"] for rows in self.subjects]
        self.events = [
            (i, row["stop"]) for i, rows in enumerate(self.subjects) for row in rows if row["event"]
        ]
        self.deaths = sorted(y for _, y in self.events)
        self.follow_up = sorted({*self.Y, *self.deaths})
        self.event_times = sorted(set(self.deaths))
        self.first_entry = data["start"].min()
        self.h = control.get("h") or self._default_h()
        K = self.control["K"]
        self.grid = [np.quantile(self.event_times, k / (K + 1)) for k in range(1, K + 1)]
        self.reference = cache(self._reference)
        self.own_bins = cache(self._own_bins)
        self.members = cache(self._members)
        self.omega = self._time_weights()

    def _default_h(self):
        h = (np.quantile(self.Y, 0.9) - self.first_entry) / 20
        if 1 < len(self.event_times) < len(self.deaths):
            return max(h, 2 * statistics.median(np.diff(self.event_times)))
        return h

    def _time_weights(self):
        weight = self.control["weight"]
        if weight == "uniform":
            omega = np.ones(len(self.grid))
        elif weight == "pairs":
            f, S, _ = self.statistics((), np.ones(len(self.Y)))
            omega = f * S * np.gradient(self.grid)
        else:
            omega = np.array([weight(time) for time in self.grid])
        return omega / omega.sum()

    def next_follow_up(self, time):
        return next((u for u in self.follow_up if u >= time * (1 - TOLERANCE)), self.follow_up[-1])

    def _reference(self, u):
        """The rows against which values at follow-up time u are ranked."""
        G = self.control["refresh"]
        if G != "exact":
            cuts = [np.quantile(self.deaths, g / G) * (1 + TOLERANCE) for g in range(1, G)]
            stretch = {time: sum(cut < time for cut in cuts) for time in self.follow_up}
            with_events = sorted({stretch[time] for time in self.deaths})
            own = next((each for each in with_events if each >= stretch[u]), with_events[-1])
            u = statistics.median_low([time for time in self.deaths if stretch[time] == own])
        return [row for rows in self.subjects if (row := row_at(rows, u))]

    def bins(self, row, u):
        nc, reference = self.control["nc"], self.reference(u)
        bins = {name: MISSING if pd.isna(row[name]) else row[name] for name in self.covariates}
        for name in set(self.covariates) - set(self.discrete):
            observed = [other[name] for other in reference if not math.isnan(other[name])]
            if bins[name] is not MISSING:
                rank = sum(value <= row[name] for value in observed)
                bins[name] = min(rank * (nc + 1) // (len(observed) or 1), nc) + 1
        return bins

    def case_weight(self, subject, u):
        return row_at(self.subjects[subject], u).get("weight", 1)

    def _own_bins(self, subject, u):
        row = row_at(self.subjects[subject], u)
        return row and self.bins(row, u)

    def _members(self, node, u):
        """Who is at risk and in the node at follow-up time u."""
        if not node:
            return [i for i in range(len(self.Y)) if self.own_bins(i, u)]
        return [i for i in self.members(node[:-1], u) if holds(node[-1:], self.own_bins(i, u))]

    def statistics(self, node, w):
        """f and S at the grid times, and the node's size."""
        read_at = [self.next_follow_up(t) for t in self.grid]
        counts = [sum(w[i] for i in self.members(node, u)) for u in read_at]
        S = [
            sum(w[i] * self.over_G(i, u) * self.case_weight(i, u) for i in self.members(node, u))
            for u in read_at
        ]
        dying = [
            (w[i] * self.over_G(i, y) * self.case_weight(i, y), y)
            for i, y in self.events
            if holds(node, self.own_bins(i, y))
        ]
        f = []
        for t in self.grid:
            h = min(self.h, t - self.first_entry)
            f.append(sum(weight * epanechnikov((t - y) / h) / h for weight, y in dying))
        baseline = sum(w[i] for i in self.members(node, self.follow_up[0]))
        size = {"first": counts[0], "max": max(counts), "baseline": baseline}[self.control["sizeAt"]]
        return np.array(f, dtype=float), np.array(S, dtype=float), size

    def icon(self, leaves):
        """ICON from each leaf's statistics."""
        return sum(
            omega
            * con(
                [f[k] for f, _, _ in leaves],
                [S[k] for _, S, _ in leaves],
                [hazard_of(f[k], S[k]) for f, S, _ in leaves],
            )
            for k, omega in enumerate(self.omega)
        )

    def tree_icon(self, tree, w):
        return self.icon([self.statistics(tree[number], w) for number in leaves_of(tree)])

    def fold_gain(self, tree, held_out):
        """How far the fold's cases stand above its subjects at risk, both placed in the whole cohort."""
        (f, S), (own_f, own_S) = (
            np.array([self.statistics(tree[number], w)[:2] for number in leaves_of(tree)]).transpose(1, 2, 0)
            for w in (np.ones(len(self.Y)), held_out)
        )
        trained = [self.statistics(tree[number], 1 - held_out) for number in leaves_of(tree)]
        gain = weight = 0.0
        for k, omega in enumerate(self.omega):
            if sum(f[k]) > 0:
                hazards = [hazard_of(leaf_f[k], leaf_S[k]) for leaf_f, leaf_S, _ in trained]
                if not any(hazards):
                    hazards = [hazard_of(sum(leaf_f), sum(leaf_S)) for leaf_f, leaf_S, _ in trained]
                gain += omega * (con(own_f[k], S[k], hazards) - 0.5) * sum(own_f[k]) / sum(f[k])
                gain -= omega * (con(own_S[k], S[k], hazards) - 0.5) * sum(own_S[k]) / sum(S[k])
                weight += omega * sum(own_f[k]) / sum(f[k])
        return gain, weight

    def cuts(self, node, name, w):
        """Every (left bins, right bins), in the order in which ties are settled."""
        values = self.levels.get(name, range(1, self.control["nc"] + 2))
        missing = [MISSING] * (self.control.get("na") == "split")
        is_ordered, in_order = not isinstance(values[0], str) or len(values) < 3, values
        values = [*missing, *values]
        if is_ordered:
            cuts = [(set(in_order[:end]), set(in_order[end:])) for end in range(1, len(in_order))]
            if not missing:
                return cuts
            if not any(map(np.any, self.statistics((*node, (name, frozenset(missing))), w))):
                return [self._to_larger_child(node, name, w, *sides, {MISSING}) for sides in cuts]
            with_highest = [(left, right | {MISSING}) for left, right in [(set(in_order), set()), *cuts]]
            return with_highest + [(left | {MISSING}, right) for left, right in cuts]
        found = {level: self.statistics((*node, (name, frozenset([level]))), w) for level in values}
        present = [level for level, (f, S, size) in found.items() if f.any() or S.any() or size]
        present.sort(key=lambda level: float(f"{hazard_of(sum(found[level][0]), sum(found[level][1])):.9g}"))
        if len(present) > 8:
            lefts = [set(present[:end]) for end in range(1, len(present))]
        else:
            masks = range(1, 2 ** len(present) - 1, 2)
            lefts = [{level for i, level in enumerate(present) if mask & 2**i} for mask in masks]
        absent = set(values) - set(present)
        return [self._to_larger_child(node, name, w, left, set(present) - left, absent) for left in lefts]

    def _to_larger_child(self, node, name, w, left, right, absent):
        sizes = [self.statistics((*node, (name, frozenset(side))), w)[2] for side in (left, right)]
        return (left, right | absent) if sizes[1] > sizes[0] else (left | absent, right)

    def score(self, left, right, others):
        (fL, SL, _), (fR, SR, _) = left, right
        if self.splitBy == "CON":
            return self.icon([left, right, *others]) - self.icon([(fL + fR, SL + SR, None), *others])
        terms, pairs = np.abs(fL * SR - fR * SL), (fL + fR) * (SL + SR)
        if self.control["normalize"]:
            return sum(self.omega[k] * terms[k] / pairs[k] for k in range(len(pairs)) if pairs[k] > 0)
        return terms.sum() / (pairs.sum() or 1)  # the same for every cut of a node

    def grow(self, w):
        tree, waiting = {1: ()}, [1]
        while waiting and len(tree) + 2 <= self.control["maxNode"]:
            number = waiting.pop(0)
            if self.statistics(tree[number], w)[2] < self.control["minSplitNode"]:
                continue
            others = [self.statistics(tree[other], w) for other in leaves_of(tree) if other != number]
            best, children = 0.0, None
            for name in self.covariates:
                for sides in self.cuts(tree[number], name, w):
                    nodes = [(*tree[number], (name, frozenset(side))) for side in sides]
                    left, right = (self.statistics(node, w) for node in nodes)
                    if min(left[2], right[2]) >= self.control["minSplitTerm"]:
                        score = self.score(left, right, others)
                        if score > best + TOLERANCE:
                            best, children = score, nodes
            if children:
                tree[2 * number], tree[2 * number + 1] = children
                waiting += [2 * number, 2 * number + 1]
        return tree

    def nested(self, full, w):
        """The nested subtrees, smallest first, and their ICON."""
        trees, icons = [{1: ()}], [0.5]
        while pending := sorted(number for number in leaves_of(trees[-1]) if 2 * number in full):
            options = [trees[-1] | {child: full[child] for child in (2 * n, 2 * n + 1)} for n in pending]
            scores = [self.tree_icon(option, w) for option in options]
            trees.append(options[first_best(scores)])
            icons.append(scores[first_best(scores)])
        return trees, icons

    def cptable(self, folds):
        """Rows of size, alpha, ICON, cross-validated ICON and its standard error."""
        everyone = np.ones(len(self.Y))
        _, icons = self.nested(self.grow(everyone), everyone)
        sizes, alphas = [len(icons)], [0.0]
        while sizes[0] > 1:
            slopes = [(icons[sizes[0] - 1] - icons[s - 1]) / (sizes[0] - s) for s in range(1, sizes[0])]
            sizes.insert(0, first_best([-slope for slope in slopes]) + 1)
            alphas.insert(0, min(slopes))
        betas = [math.sqrt(alphas[q - 1] * alphas[q]) for q in range(1, len(sizes))]
        gains, weights = [], []
        for fold in sorted(set(folds)):
            held_out = (np.array(folds) == fold) * 1.0
            trees, trained = self.nested(self.grow(1 - held_out), 1 - held_out)
            chosen = [first_best([icon - beta * size for size, icon in enumerate(trained)]) for beta in betas]
            gains.append([self.fold_gain(trees[index], held_out)[0] for index in [0, *chosen]])
            weights.append(self.fold_gain(trees[0], held_out)[1])
        total, n = np.sum(gains, axis=0), len(gains)
        residuals = np.array(gains) - np.outer(weights, total) / sum(weights)
        errors = np.sqrt(n / (n - 1) * (residuals**2).sum(axis=0))
        return np.column_stack([sizes, alphas, [icons[s - 1] for s in sizes], 0.5 + total, errors])

    def increment(self, forest, bins, u):
        """dH(u | bins) for a list of (tree, weights)."""
        events = at_risk = 0
        for tree, w in forest:
            (leaf,) = [tree[number] for number in leaves_of(tree) if holds(tree[number], bins)]
            for i in self.members(leaf, u):
                at_risk += w[i] * self.case_weight(i, u)
                events += w[i] * self.case_weight(i, u) * ((i, u) in self.events)
        return events / at_risk if at_risk else 0.0

    def path_bins(self, rows, time):
        """A path's values carry forward through gaps and past its end."""
        latest = [row for row in rows if row["start"] < time] or rows[:1]
        return self.bins(latest[-1], self.next_follow_up(time))

    def survival(self, forest, rows, time):
        entry = rows[0]["start"]
        if time < entry:
            return math.nan
        passed = [u for u in self.event_times if entry < u <= time]
        return math.exp(-sum(self.increment(forest, self.path_bins(rows, u), u) for u in passed))

    def hazard(self, forest, rows, time, h=None):
        h = h or self.h
        if time < rows[0]["start"]:
            return math.nan
        low, high = self.first_entry + h, self.follow_up[-1] - h
        centre = min(max(time, low), high) if low <= high else (low + high) / 2
        bins = self.path_bins(rows, time)
        near = [u for u in self.event_times if abs(centre - u) < h]
        return sum(epanechnikov((centre - u) / h) / h * self.increment(forest, bins, u) for u in near)


def first_best(scores):
    return next(i for i, score in enumerate(scores) if score >= max(scores) - TOLERANCE)
