"""What the script can compute. Anything else in an exported model is refused, so that none is skipped."""

from typing import Any

from rocsurv.errors import RocsurvError

_PARTS = {"shapes", "products", "trees"}
_SUMMARIES = {
    "mean",
    "average",
    "change",
    "trend",
    "spread",
    "count",
    "first",
    "lowest",
    "highest",
    "time since",
}
_OF_SUMMARIES = {"markers", "columns", "dates", "visits", "memory"}


def refuse_unknown_pieces(document: dict[str, Any]) -> None:
    parts = [x for hazard in document["hazards"] for x in (*hazard["parts"], hazard["strata"]) if x]
    unknown = [f"a part of the kind {x['kind']!r}" for x in parts if x["kind"] not in _PARTS]
    if document["history"] is not None:
        summaries = document["history"]["summaries"]
        names = {kind for kind, *_ in summaries["columns"]} - _SUMMARIES | summaries.keys() - _OF_SUMMARIES
        unknown += [f"the summary of history {name!r}" for name in sorted(names)]
    if unknown:
        raise RocsurvError(
            f"The calculator cannot compute {unknown[0]}, which this model has. Fit a model without it, or "
            "share this one with export."
        )
