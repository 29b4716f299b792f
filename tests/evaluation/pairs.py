"""Concordance by counting pairs, and a Cox model for censoring, sharing no code with the package."""

import numpy as np
import pandas as pd

OUTCOME = "Surv(start, stop, event)"


def messy_cohort(seed, n=40, decimals=1):
    """Delayed entry, gaps, tied times, a changing x, and tied values of g."""
    random = np.random.default_rng(seed)
    rows = []
    for subject in range(n):
        start, g = random.choice([0.0, 0.0, 0.3, 1.0]), random.integers(3)
        for _ in range(4):
            x = random.normal()
            stop = round(start + 0.1 + random.exponential(0.6), decimals)
            event = random.random() < 1 / (1 + np.exp(1 - 1.5 * x))
            rows.append((subject, start, stop, int(event), x, g))
            if event or random.random() < 0.1 * (1 + g):
                break
            start = round(stop + random.choice([0, 0, 0.2]), decimals)
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x", "g"])


def at_risk(data, time):
    return [row for row in data.itertuples() if row.start < time <= row.stop]


def cases_and_controls(data, marker, weight=lambda row, time: 1.0):
    """For each case with controls: its time, its (marker, weight), and those of its controls."""
    for time in sorted(set(data.stop[data.event == 1])):
        risk_set = [
            (row.event and row.stop == time, marker(row, time), weight(row, time))
            for row in at_risk(data, time)
        ]
        controls = [each[1:] for each in risk_set if not each[0]]
        yield from ((time, each[1:], controls) for each in risk_set if each[0] and controls)


def count_pairs(data, marker, weight=lambda row, time: 1.0, tie=0.0):
    """The concordant and all pairs, and the cases' weight, by event time."""
    rows = [
        (
            time,
            sum(w * v * (0.5 if m == other or abs(m - other) <= tie else m > other) for other, v in controls),
            sum(w * v for _, v in controls),
            w,
        )
        for time, (m, w), controls in cases_and_controls(data, marker, weight)
    ]
    return pd.DataFrame(rows, columns=["time", "concordant", "pairs", "cases"]).groupby("time").sum()


def censoring_weight(data, columns):
    """1 / G(t-), with Breslow's ties and baseline, by Newton's method."""
    last = data.sort_values("stop").groupby("id").tail(1)
    censored = last[last.event == 0]
    z = data[columns].astype(float)
    sets = {time: z[(data.start < time) & (time <= data.stop)] for time in set(censored.stop)}
    beta = np.zeros(len(columns))
    for _ in range(12):
        score, information = z.loc[censored.index].to_numpy().sum(axis=0), 0
        for time in censored.stop:
            x = sets[time].to_numpy()
            share = np.exp(x @ beta) / np.exp(x @ beta).sum()
            score -= share @ x
            information += (x - share @ x).T @ ((x - share @ x) * share[:, None])
        beta += np.linalg.solve(information, score)
    steps = {}
    for time, x in sets.items():
        risk = np.exp(x @ beta)
        for subject, step in zip(
            data.id[x.index], risk / risk.sum() * (censored.stop == time).sum(), strict=True
        ):
            steps.setdefault(subject, []).append((time, step))

    def weight(row, time):
        return 1 / max(np.exp(-sum(step for when, step in steps.get(row.id, []) if when < time)), 0.05)

    return weight


def hazard_marker(fit, training, newdata=None):
    """From `predict`. For training subjects, the kernel's term for the time's own events is taken away."""
    data = training if newdata is None else newdata
    times = np.unique(data.stop[data.event == 1])
    first, last, h = training.start.min(), training.stop.max(), fit.bandwidth
    predicted = fit.predict(newdata, "hazard", times=times)
    hazard = predicted.to_numpy()
    if newdata is None:
        cumulative = np.nan_to_num(fit.predict(None, "cumhaz", times=times).to_numpy())
        distance = (np.clip(times, first + h, last - h) - times) / h
        hazard = hazard - np.diff(cumulative, prepend=0) * 0.75 * np.maximum(1 - distance**2, 0) / h
    table = pd.DataFrame(hazard, index=predicted.ids, columns=times)
    return lambda row, time: table.at[row.id, time]
