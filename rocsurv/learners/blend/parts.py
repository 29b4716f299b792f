"""The kinds of part that a blend may have. The first takes whatever share the others leave."""

from rocsurv.core.control import Control
from rocsurv.curves.protocols import Part
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.trees.part import ForestPart

PARTS: list[type[Part]] = [AdditivePart, ForestPart]


def shares_of(control: Control) -> dict[type[Part], float | None]:
    """Return the parts to fit, each with its share of the log hazard, or None for held-out fit to say."""
    shares = {kind: share for kind in PARTS if (share := kind.share(control)) != 0}
    free, rest = [kind for kind in shares if shares[kind] is None], 1.0 - sum(filter(None, shares.values()))
    if len(free) == 1 or rest <= 0:
        shares |= dict.fromkeys(free, max(rest, 0))
    return {kind: share for kind, share in shares.items() if share != 0}
