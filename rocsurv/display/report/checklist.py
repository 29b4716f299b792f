"""The items of TRIPOD+AI (Collins et al., BMJ 2024) in our own words, and the versions of the software."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from itertools import pairwise

import pandas as pd

from rocsurv.display.report.page import Heading, Part
from rocsurv.display.text.blocks import Paragraph, TableBlock
from rocsurv.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
# For each item: its topic, and its section on the page of a fit and on that of a validation.
_KNOWN = [
    ("11", "How missing values were handled", "Method; Data", "Method; Missing values"),
    ("12a-c", "The model's terms, its fitting and its internal validation", "Method; Model", ""),
    ("12e, 12g", "How risks were computed and judged", "Method", "Method"),
    ("15", "What the model gives", "Method", "Method"),
    ("20a, 21", "The flow of subjects, and their events", "Flow of subjects", "Flow of subjects"),
    ("20b", "Who the subjects were", "Data", "Characteristics"),
    ("20c", "How they differ from the development cohort", "", "Characteristics"),
    ("23a", "Performance, with limits", "Scores; Calibration", "Performance"),
]
_GROUPS = ("12d, 23a-b", "Performance in subgroups or centres, and how much it varies (see by=)")
_FOR_AUTHORS = [
    ("1, 2", "A title and an abstract that name the population, the outcome and the kind of study"),
    ("3, 4", "The clinical need, earlier models, who would use this one, known inequalities, and the aims"),
    ("5, 6", "Where and when the data arose, who was eligible, and how they were treated"),
    ("7", "How the data were cleaned and checked before they came here"),
    ("8", "What counts as the outcome, why this horizon, who judged it, and whether they were blinded"),
    ("9", "Why these covariates, and how, when and by whom each was measured"),
    ("10", "Why this many subjects are enough. For developing a model, see sampleSize"),
    ("11", "Why values were missing, and any imputation made beforehand"),
    ("12f, 24", "Whether the model was updated, how, and with what result"),
    ("13, 14", "Any rebalancing of outcomes beforehand, and what was done to be fair to different groups"),
    ("15", "The reason for any threshold of risk"),
    ("16", "How setting, eligibility and definitions differ between development and evaluation"),
    ("17-19", "Ethics and consent, funding, interests, protocol, registration, and patients' involvement"),
    ("18e-f, 22", "Where others can get the data, the code and the model itself"),
    ("25, 26", "What the results mean, and what limits them"),
    ("27", "How to use the model with poor or absent inputs, what skill that takes, and what comes next"),
]


def closing_parts(parts: Sequence[Part], is_validation: bool) -> list[Part]:
    """An item counts as given only if the parts so far have something under one of its headings."""
    shown = {
        part.words.partition(":")[0]
        for part, after in pairwise(parts)
        if isinstance(part, Heading) and not getattr(after, "words", "").startswith("Not available")
    }
    known = [(item, topic, places[is_validation]) for item, topic, *places in _KNOWN]
    known = [row for row in known if row[2]] + [(*_GROUPS, "Subgroups")]
    given = [row for row in known if shown & set(row[2].split("; "))]
    lacking = [row[:2] for row in known if row not in given]
    versions = [f"rocsurv {__version__}", f"Python {platform.python_version()}"]
    return [
        Heading("Versions"),
        Paragraph(", ".join([*versions, *(f"{name} {version(name)}" for name in _LIBRARIES)]) + "."),
        Heading("TRIPOD+AI checklist"),
        Paragraph("The items are paraphrased. Submit the official checklist (Collins et al., BMJ 2024)."),
        Heading("On this page", 3),
        TableBlock(pd.DataFrame(given, columns=["Item", "Topic", "Section"])),
        Heading("What only the authors can supply", 3),
        TableBlock(pd.DataFrame([*_FOR_AUTHORS, *lacking], columns=["Item", "Topic"])),
    ]
