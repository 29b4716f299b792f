"""The project's targets for speed and memory. Each part yields its comparisons as it measures them."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from r_reference.benchmark import joining, responsiveness
from r_reference.benchmark.bench import EARLIER, Bench, Figures
from r_reference.benchmark.capped import ROOT, run_capped
from r_reference.bridge import why_no_rscript

_GIB = 2**30 / 1e6  # in MB


class Comparison(NamedTuple):
    """A figure, the one that it is judged against, and the most that their ratio may be."""

    what: str
    figure: float
    against: str
    other: float
    most: float | None = None

    def row(self) -> dict[str, object]:
        ratio = self.figure / self.other
        verdict = (
            "not measured"
            if math.isnan(ratio)
            else ""
            if self.most is None
            else "yes"
            if ratio <= self.most
            else "no"
        )
        return {
            "What": self.what,
            "Figure": self.figure,
            "Against": self.against,
            "Its figure": self.other,
            "Ratio": ratio,
            "Target, at most": math.nan if self.most is None else self.most,
            "Met": verdict,
        }


def _of(figures: Figures, name: str = "total") -> float:
    return figures.get(name, math.nan)


def forest(bench: Bench) -> Iterator[Comparison]:
    for workload, most, rounds in [
        ("III-1k", 1 / 2, 3),
        *((name, 1.05, 1) for name in ("III-10k", "VI-1k", "factors", "CON", "AIDS")),
    ]:
        now, before = bench.contest(workload, "forest", EARLIER, rounds=rounds)
        what = f"{workload}: forest and curves, s"
        # The same trees give the same curves, but for the order of some additions.
        if abs(_of(now, "sum of curves") / _of(before, "sum of curves") - 1) > 1e-12:
            what += " (THE CURVES DIFFER)"
        yield Comparison(what, _of(now), EARLIER, _of(before), most)
    now, peer = bench.contest("III-1k", "forest", "scikit-survival")
    yield Comparison("III-1k: forest and curves, s", _of(now), "scikit-survival", _of(peer), 1 / 70)


def blend(bench: Bench) -> Iterator[Comparison]:
    for workload in ("III-1k", "VI-1k", "III-10k"):
        blended, plain = bench.contest(workload, "blend", "forest")
        yield Comparison(
            f"{workload}: blend's fit, s", _of(blended, "fit"), "a forest's", _of(plain, "fit"), 3
        )
    for workload in ("III-10k", "VI-10k", "III-100k", "VI-100k"):
        blended, peer = bench.contest(workload, "blend", "XGBoost")
        yield Comparison(f"{workload}: blend and curves, s", _of(blended), "XGBoost", _of(peer), 1.5)
        yield Comparison(
            f"{workload}: blend's error", _of(blended, "error"), "XGBoost", _of(peer, "error"), 1
        )
    for workload in ("wide", "levels"):
        blended, plain = bench.contest(workload, "blend", "forest")
        yield Comparison(f"{workload}: blend's fit, s", _of(blended, "fit"), "a forest's", _of(plain, "fit"))
    marked = plain = {}
    if why_no_rscript("survival") is None:
        marked = bench.run("PBC", "around_a_fit", model="landmark", uses=[], horizon=4)
        plain = bench.run("PBC", "around_a_fit", model="forest", uses=[])
    yield Comparison("PBC: landmark model's fit, s", _of(marked, "fit"), "a forest's", _of(plain, "fit"), 10)


def around(bench: Bench) -> Iterator[Comparison]:
    def run(model: str, *uses: str, is_earlier: bool = False) -> Figures:
        n_new = round(20_000 * bench.scale)
        return bench.run("III-1k", "around_a_fit", is_earlier, model=model, uses=uses, n_new=n_new)

    before = {model: run(model, "risks", "importance", is_earlier=True) for model in ("forest", "calibrated")}
    for model, earlier in [("forest", "forest"), ("calibrated", "calibrated"), ("blend", "forest")]:
        now = run(model, "risks", "importance", *["explain"] * (model != "forest"))
        for what, use in [("20,000 risks at one time", "risks"), ("importance", "importance")]:
            against, other = f"{EARLIER}, {earlier}", _of(before[earlier], use)
            yield Comparison(f"{model}: {what}, s", _of(now, use), against, other, 1 / 4)
        if model != "forest":
            yield Comparison(f"{model}: explain 1,000, s", _of(now, "explain"), "its fit", _of(now, "fit"), 5)
    for model in ("forest", "blend"):
        now = run(model, "limits", "limits again")
        yield Comparison(f"{model}: intervals for 500, s", _of(now, "limits"), "its fit", _of(now, "fit"), 20)
        yield Comparison(
            f"{model}: the same again, s", _of(now, "limits again"), "the first call", _of(now, "limits")
        )


def compiling(bench: Bench) -> Iterator[Comparison]:
    now, before = responsiveness.first_runs([ROOT, bench.earlier], repeats=3 if bench.scale == 1 else 1)
    yield Comparison("The README's first example, compiling, s", now[0], EARLIER, before[0], 1)
    yield Comparison("The same, compiled already, s", now[1], EARLIER, before[1])


def join(bench: Bench) -> Iterator[Comparison]:
    small, large = (
        run_capped(
            ["-m", joining.__name__, "--child", "--repeats", "1", "--rows", str(round(n * bench.scale))],
            bench.caps,
        )
        for n in (10**6, 10**7)
    )
    yield Comparison("Joining ten million lab rows, s", _of(large, "s"), "a minute", 60, 1)
    yield Comparison("Joining ten million lab rows, s", _of(large, "s"), "one million", _of(small, "s"), 12)
    yield Comparison("Its peak memory, MB", _of(large, "peak MB"), "one million", _of(small, "peak MB"), 12)


def million(bench: Bench) -> Iterator[Comparison]:
    (small,), (large,) = (bench.contest(workload, "forest") for workload in ("III-100k", "III-1M"))
    yield Comparison("III-1M: forest's fit, s", _of(large, "fit"), "III-100k", _of(small, "fit"), 12)
    yield Comparison("III-1M: peak memory, GiB", _of(large, "peak MB") / _GIB, "6 GiB", 6, 1)


TARGETS: dict[str, Callable[[Bench], Iterator[Comparison]]] = {
    part.__name__: part for part in (forest, blend, around, compiling, join, million)
}
