"""Risks from an exported file, written from vignettes/export-format.md alone. `x` is a list of the terms."""

import math
import statistics
from bisect import bisect_left, bisect_right


def shape_at(shape, name, x):
    values, knots, x = shape[name], shape["knots"], x[shape["term"]]
    if values is None or math.isnan(x) or len(knots) == 1:
        return 0 if values is None else values[0 if math.isnan(x) else 1]
    k = min(max(bisect_right(knots, x) - 1, 0), len(knots) - 2)
    share = (x - knots[k]) / (knots[k + 1] - knots[k])
    if not (shape["extends"] and math.isfinite(x)):
        share = min(max(share, 0), 1)
    return values[k + 1] + share * (values[k + 2] - values[k + 1])


def rank_of(read, x, period):
    value, ranks = x[read["term"]], read["ranks"]
    place = 0 if math.isnan(value) else 1 + bisect_left(read["edges"], value)
    return place if ranks is None else ranks[period if len(ranks) > 1 else 0][place]


def leaf_of(part, tree, ranks):
    (nodes, cuts, _), node = tree, 0
    while nodes[node] >= 0:
        k = node - nodes[:node].count(-1)
        rank, cut = ranks[nodes[node]], cuts[k]
        if part["inputs"][nodes[node]]["sets"]:
            goes_right = rank in part["sets"][cut]
        else:
            goes_right = cut < 0 if rank == 0 else rank > abs(cut)
        node = 2 * k + 1 + goes_right
    return nodes[:node].count(-1)


def value_of(part, x, t):
    period = bisect_left(part["breaks"], t)
    if part["kind"] == "shapes":
        phase = part["phase"][period]
        return sum(shape_at(s, "values", x) + phase * shape_at(s, "drift", x) for s in part["shapes"])
    if part["kind"] == "products":
        values = [shape_at(shape, "values", x) for shape in part["shapes"]]
        return sum(first * math.prod(values[i] for i in rest) for first, *rest in part["products"])
    ranks, weights, total = [rank_of(each, x, period) for each in part["inputs"]], part["weights"][period], 0
    for tree in part["trees"]:
        first = leaf_of(part, tree, ranks) * len(weights)
        total += sum(weight * tree[2][first + k] for k, weight in enumerate(weights))
    return total


def hazard_at(hazard, x, t, stratum, share):
    if hazard["strata"] is not None:
        stratum = round(value_of(hazard["strata"], x, t))
    baseline = hazard["baselines"][stratum]
    times, cumulative = baseline["times"], baseline["cumulative"]
    k = bisect_left(times, t)
    if not 0 < k < len(times):
        return 0
    log_risk = sum(part["slope"] * value_of(part, x, t) for part in hazard["parts"])
    rate = (cumulative[k] - cumulative[k - 1]) / (times[k] - times[k - 1])
    return rate * math.exp(log_risk + share * baseline.get("change", 0))


def risks(document, path, end, hazards=None, stratum=0, share=0):
    """Each cause's risk at `end`, along a path of (start, x)."""
    hazards = hazards or document["hazards"]
    own = [t for hazard in hazards for baseline in hazard["baselines"] for t in baseline["times"]]
    cuts = {*document["times"], *own, *(start for start, _ in path), end}
    cuts, survival, found = sorted(t for t in cuts if path[0][0] <= t <= end), 1, [0] * len(hazards)
    for a, b in zip(cuts, cuts[1:], strict=False):
        x = [x for start, x in path if start <= a][-1]
        each = [hazard_at(hazard, x, (a + b) / 2, stratum, share) * (b - a) for hazard in hazards]
        if total := sum(each):
            found = [
                f + survival * (1 - math.exp(-total)) * h / total for f, h in zip(found, each, strict=True)
            ]
            survival *= math.exp(-total)
    return found


def forecast(document, x, landmark, ahead):
    """For a landmark model with no summaries of history."""
    landmarks, starts = document["history"]["landmarks"], document["history"]["starts"]
    if starts is None:
        return risks(document, [(0, [*x, min(max(landmark, landmarks[0]), landmarks[-1])])], ahead)
    j = bisect_right(starts[1:], landmark)
    since = landmark - starts[j]
    share = since / (starts[j + 1] - starts[j]) if j + 1 < len(starts) else 0
    return risks(document, [(since, [*x, max(starts[j], landmarks[0])])], since + ahead, None, j, share)


def limits(document, x, end, cause=0):
    """Of a cause's risk from the start of follow-up."""
    stored, path, normal = document["limits"], [(document["times"][0], x)], statistics.NormalDist()

    def spread(time):
        ends = [[risks(document, path, time, twin)[cause] for twin in refit] for refit in stored["refits"]]
        n, middles = len(ends), [(each[0] + each[-1]) / 2 for each in ends]
        mean, total = statistics.mean(middles), statistics.variance(middles)
        gap = statistics.mean((each[0] - each[-1]) ** 2 for each in ends)
        error = math.sqrt(2 * total**2 / (n - 1) + 2 * (gap / 4) ** 2 / n)
        z = (total - gap / 4) / error if error else 0
        between, own = error * (z + normal.pdf(z) / normal.cdf(z)), stored["noise"] * gap / 2
        v, u = stored["scale"][0] * between + stored["scale"][1] * own, max(mean * (1 - mean), 1e-300)
        return v, u, min(v / u, 1)

    grid = document["times"][1:]
    (v, u, d), r, p = spread(end), spread(grid[len(grid) // 2])[2], risks(document, path, end)[cause]
    s = stored["critical"] ** 2 * max(d, min((v + r**2 / 4) / (u + r / 4), r))
    q = p + s / 2 + math.sqrt(s * p * (1 - p) + s**2 / 4)
    return p**2 / q, min(q / (1 + s), 1)
