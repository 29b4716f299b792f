"""One subject's fields on several rows, as REDCap exports a study with a row for each form or event."""

import numpy as np
import pandas as pd

from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.vectors import Booleans
from rocsurv.errors import RocsurvError

_CANDIDATE_IDS = 5  # an export starts with its id


def refuse_scattered_fields(
    columns: ModelFrame, id_name: str | None, outcome: list[str], covariates: list[str]
) -> None:
    """Refuse, with the call that combines the rows, if some field is never on a row with the outcome."""
    known = pd.DataFrame({x: ~np.isnan(columns.vector(x, None).values) for x in (*outcome, *covariates)})
    known = known.loc[:, known.any() | known.columns.isin(outcome)]
    has_outcome = known[outcome].all(axis=1)
    apart = [name for name in known if not (known[name] & has_outcome).any()]
    if not apart:
        return
    others = [name for name in columns.names if name not in known and columns.names.count(name) == 1]
    for name in others[:_CANDIDATE_IDS] if id_name is None else [id_name]:
        if (subject := _as_ids(columns, name)) is None:
            continue
        counts = known.groupby(subject).sum()
        is_whole: Booleans = (counts[[*outcome, *apart]] > 0).all(axis=1).to_numpy()
        if 2 * is_whole.sum() < (counts[outcome] > 0).any(axis=1).sum() or not is_whole.any():
            continue
        is_repeated = (counts[outcome] > 1).any(axis=None)
        if id_name is None and (counts[apart] > 1).all(axis=1).mean() > 0.5:
            continue  # a group of subjects, such as a site
        has_blanks = any((columns.series(x).notna().to_numpy() & ~known[x]).any() for x in known)
        table = "data.mask(data.map(str).map(str.strip) == '')" if has_blanks else "data"
        call = f"{table}.groupby({name!r}, as_index=False).first()"
        if is_repeated:
            call += f".assign(**{table}.groupby({name!r})[{outcome!r}].last().reset_index(drop=True))"
        raise RocsurvError(
            f"No row has both {apart[-1]!r} and the outcome. Each subject's fields seem to be on several "
            "rows, as in REDCap's export, which has a row for each form or event. With data as a pandas "
            f"frame (read_data gives one), combine them first: data = {call}"
        )


def _as_ids(columns: ModelFrame, name: str) -> np.ndarray | None:
    try:
        return pd.factorize(columns.series(name))[0]
    except (RocsurvError, TypeError, NotImplementedError):
        return None
