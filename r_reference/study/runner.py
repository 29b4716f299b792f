"""Run tasks through joblib, logging each result at once so that an interrupted study can resume."""

import json
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from r_reference.study.tasks import Task, run_task


def run(tasks: Sequence[Task], log: Path, n_jobs: int = 1) -> pd.DataFrame:
    """A row for each task, running only those that the log lacks.

    Only this process writes the log, so the workers of a Dask cluster need share no disk with it.
    """
    done = _read_log(log)
    pending = [task for task in tasks if task not in done]
    log.parent.mkdir(parents=True, exist_ok=True)
    parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered", batch_size=1)
    progress = tqdm(total=len(tasks), initial=len(tasks) - len(pending), unit="fit", smoothing=0)
    with log.open("a") as file, progress:
        for record in parallel(delayed(run_task)(task) for task in pending):
            # The line break goes first, to part this record from one that a killed run left half written.
            print("\n" + json.dumps(record), end="", file=file, flush=True)
            done[_task_of(record)] = record
            progress.update()
    return pd.DataFrame([done[task] for task in tasks])


def logged(tasks: Sequence[Task], log: Path) -> pd.DataFrame:
    """A row for each of the tasks that the log already holds."""
    done = _read_log(log)
    return pd.DataFrame([done[task] for task in tasks if task in done])


def _read_log(log: Path) -> dict[Task, dict[str, Any]]:
    lines = log.read_text().splitlines() if log.exists() else []
    records = [json.loads(line) for line in lines if line.endswith("}")]
    return {_task_of(record): record for record in records}


def _task_of(record: dict[str, Any]) -> Task:
    return Task(**{field.name: record[field.name] for field in fields(Task)})
