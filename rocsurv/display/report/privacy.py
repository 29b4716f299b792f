"""Keeping subjects' names off a page that is meant to be passed around."""

import re

from rocsurv.data.followup.cohort import Covariate

# Every note that lists subjects. An id may hold any text, so all that is kept is our own words and counts.
_INSTEAD = {
    r"(Dropped \S+ zero-length intervals? without an event) .*": r"\1.",
    r"(subset keeps only .*? events?)(?:.*( and leaving gaps for [\d,]+ subjects?))?.*": r"\1\2.",
    r"(subset leaves out some rows of|The first visit is after time 0 for) .*"
    r"(\. Their times or status|, which is read as delayed entry)": r"\1 some subjects\2",
    r"Subjects .*( are in every tree's sample| count as censored where)": r"Some subjects\1",
}
_FEWEST_SHARING = 3


def without_ids(note: str) -> str:
    for pattern, instead in _INSTEAD.items():
        note = re.sub(f"^{pattern}", instead, note, flags=re.DOTALL)
    return note


def may_identify(covariate: Covariate, n_subjects: int) -> bool:
    """Whether its levels could be names or record numbers."""
    return len(covariate.levels) > max(n_subjects / _FEWEST_SHARING, 2)
