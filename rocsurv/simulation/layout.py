"""Simulated subjects as a data frame, in R's long form or as intervals."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rocsurv.engine.ranges import expand_ranges
from rocsurv.errors import RocsurvError
from rocsurv.simulation.population import SCENARIOS, visit_times
from rocsurv.simulation.scenario import Floats, SimulatedSubjects

DEFAULT_VISITS = 20
_MOST_GIGABYTES = 4
# A last interval shorter than this would be read as a tie of its ends, which leaves its event no time.
_SHORTEST_LAST_INTERVAL = 1e-6


def refuse_if_too_large(name: str, rows: int, remedy: str) -> None:
    gigabytes = rows * (len(SCENARIOS[name].names) + 4) * 8 / 1e9
    if gigabytes > _MOST_GIGABYTES:
        raise RocsurvError(
            f"These data would have about {rows:,} rows and take {gigabytes:,.1f} GB, "
            f"and the limit is {_MOST_GIGABYTES} GB. {remedy}"
        )


def long_form(
    name: str, subjects: SimulatedSubjects, end: Floats, died: NDArray[np.bool_], rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each subject at each follow-up time up to its own."""
    follow_up_times = np.unique(end)
    subject, position, last = _rows(np.searchsorted(follow_up_times, end, side="right"))
    time = follow_up_times[position]
    leading = {"id": subject + 1, "Time": time, "death": (last & died[subject]).astype(np.int64)}
    return _with_covariates(leading, name, subjects, subject, time, rng)


def interval_form(
    name: str,
    subjects: SimulatedSubjects,
    end: Floats,
    died: NDArray[np.bool_],
    rng: np.random.Generator,
    visits: int,
) -> pd.DataFrame:
    """Intervals cut at each jump, or for a continuous path at each visit, with the values at their start."""
    latest_cut = end - _SHORTEST_LAST_INTERVAL
    jumps = SCENARIOS[name].jump_times(subjects)
    if jumps is None:
        schedule = visit_times(name, visits)
        subject, position, last = _rows(1 + np.searchsorted(schedule[1:], latest_cut))
        start = schedule[position]
    else:
        subject, position, last = _rows(1 + (jumps < latest_cut[:, None]).sum(axis=1))
        start = np.column_stack([np.zeros(len(end)), jumps])[subject, position]
    leading = {
        "id": subject + 1,
        "start": start,
        "stop": np.where(last, end[subject], np.roll(start, -1)),
        "death": (last & died[subject]).astype(np.int64),
    }
    return _with_covariates(leading, name, subjects, subject, start, rng)


def _rows(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.bool_]]:
    """For each row: its subject, its position within the subject, and whether it is the last."""
    subject, position = expand_ranges(np.zeros_like(counts), counts)
    return subject, position, position == counts[subject] - 1


def _with_covariates(
    leading: dict[str, np.ndarray],
    name: str,
    subjects: SimulatedSubjects,
    subject: NDArray[np.intp],
    time: Floats,
    rng: np.random.Generator,
) -> pd.DataFrame:
    scenario = SCENARIOS[name]
    changing = scenario.changing_values(subjects.hidden[subject], time, rng)
    columns = [*changing.T, *(column[subject] for column in subjects.fixed.T)]
    return pd.DataFrame(leading | dict(zip(scenario.names, columns, strict=True)))
