"""`calculator`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rocsurv.core.arguments import check_html_path, positive_number
from rocsurv.display.calculator.abilities import refuse_unknown_pieces
from rocsurv.display.calculator.fields import Form
from rocsurv.display.calculator.page import page_html
from rocsurv.display.calculator.wording import Wording
from rocsurv.engine.timeline import ROUNDING
from rocsurv.errors import RocsurvError
from rocsurv.models.exporting import document_of
from rocsurv.models.fit import Fit, model_of
from rocsurv.storage.exported.document import as_text
from rocsurv.storage.exported.reading import read_exported
from rocsurv.storage.replacing import replacing


def calculator(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    horizon: float,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    levels: Mapping[str, Mapping[Any, str]] | None = None,
    title: str | None = None,
    note: str | None = None,
    confInt: float | None = None,
) -> Path:
    """Write one HTML page that gives a new patient's risk. It works offline, and sends nothing anywhere.

    The page has a field for each column that the covariates read, and for a landmark model a table of
    visits. It shows the risk of each cause in words and as a curve, or for repeated events the expected
    count. A blank, impossible or unusual value gets a message beside its field. The page holds the model
    just as `export` writes it, so it has no patient's row, and its risks are those of the exported model.

    Parameters
    ----------
    fit
        A fit that `export` takes, or an exported model from `load`.
    path
        The file to write, such as "model.html". One that exists is replaced.
    horizon
        How far ahead the risk is, in the data's unit of time.
    labels
        The words to show for each column, as in `{"bili": "Bilirubin"}`. The label of the status column
        names the event, so `{"status": "death"}` gives "Risk of death".
    units
        The unit of each column, as in `{"bili": "mg/dL", "time": "years"}`. That of a time column is the
        unit of the horizon.
    levels
        The words to show for a column's values, as in `{"sex": {0: "Male", 1: "Female"}}`. Those of the
        status column name competing causes.
    title
        The page's heading.
    note
        Text to go under the heading: who the model is for, and who answers for it.
    confInt
        The level of confidence limits, such as 0.95, which make the page much larger. An exported model
        shows the limits that it was exported with.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> from rocsurv import calculator, rocBlend, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", cohort, "id", control={"numTree": 20}, seed=1)
    >>> calculator(fit, "model.html", horizon=0.5, labels={"death": "death"}, units={"stop": "years"}).name
    'model.html'
    """
    schema, horizon = model_of(fit).design.schema, positive_number("horizon", horizon)
    check_html_path(path, "model.html")
    wording = Wording.read(schema, labels, units, levels, title, note)
    with replacing(path) as file:
        document = document_of(fit, confInt)
        refuse_unknown_pieces(document)
        _check_horizon(document, horizon)
        model = read_exported(text := as_text(document), "The exported model", n_jobs=1)
        form = Form(model, document["times"], horizon, wording).described() | {"horizon": horizon}
        page = page_html(document, text, model.design.schema, form, wording)
        file.write(page.encode(errors="backslashreplace"))
    return Path(path).expanduser()


def _check_horizon(document: dict[str, Any], horizon: float) -> None:
    """Past the end of follow-up a curve stays flat, and would pass for a low risk."""
    followed, history = document["times"][-1] - document["times"][0], document["history"]
    if history is not None and horizon > history["horizon"] * (1 + ROUNDING):
        raise RocsurvError(
            f"horizon is {horizon:g}, but the model learnt to forecast only {history['horizon']:g} ahead. "
            "Give a shorter one, or fit again with a longer horizon=."
        )
    if horizon > followed * (1 + ROUNDING):
        raise RocsurvError(
            f"horizon is {horizon:g}, but the model's follow-up covers only {followed:g}. Give a shorter "
            "one, in the data's unit of time."
        )
