"""Whose each row of another table is."""

import re

import numpy as np
import pandas as pd

from rocsurv.data.followup.subjects import Subjects
from rocsurv.data.formula.vectors import Integers
from rocsurv.errors import RocsurvError, first_few

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0*)?")


def _plain(label: object) -> str:
    """An id without its type, padding, case or leading zeros."""
    text = str(label).strip().casefold()
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def _refuse_near_misses(unknown: np.ndarray, known: np.ndarray, table: str) -> None:
    if not len(unknown) or (unknown.dtype.kind in "iuf" and known.dtype.kind in "iuf"):
        return
    spelling = {_plain(label): label for label in known.tolist()}
    pairs = [f"{x!r} for {spelling[_plain(x)]!r}" for x in unknown.tolist() if _plain(x) in spelling]
    if pairs:
        raise RocsurvError(
            f"{table} writes ids differently from the subjects' table: {first_few(pairs, 3)}. Give both "
            "columns the same type, case, padding and leading zeros, or remove those rows if they are "
            "other people's."
        )


def match_ids(own: Subjects, subjects: Subjects, table: str) -> Integers:
    """Each row's number among `subjects`, or -1."""
    number = pd.Index(subjects.ids).get_indexer(pd.Index(own.ids))
    _refuse_near_misses(own.ids[number < 0], subjects.ids, table)
    if len(number) and (number < 0).all():
        raise RocsurvError(
            f"No id in {table} ({first_few(own.ids[:3])}) is in the subjects' table "
            f"({first_few(subjects.ids[:3])}). Check that id= names the right column in each."
        )
    return np.append(number, -1)[own.of_row]
