"""The package's one error, one warning and one way to print, and the phrases that their messages share."""

import difflib
import inspect
import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from types import FrameType
from typing import SupportsInt

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class RocsurvError(ValueError):
    """Input that cannot be used. The message says where it is and what to do."""


class RocsurvWarning(UserWarning):
    """Input that was used, but not exactly as it came."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, RocsurvWarning, stacklevel=level)


def say(text: str) -> None:
    """Print a remark, which is never worth losing a result for.

    A character that the stream cannot encode is written as its escape, and a closed stream is passed over.
    """
    for encoding in (getattr(sys.stdout, "encoding", None), "ascii"):
        with suppress(OSError, ValueError, LookupError):
            print(text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8"))
            return


def first_few(items: Iterable[object], shown: int = 5) -> str:
    """List items as '3, 7, 9, 12, 15 and 40 more'."""
    everything = list(items)
    text = ", ".join(str(item) for item in everything[:shown])
    return text if len(everything) <= shown else f"{text} and {len(everything) - shown:,} more"


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' for the nearest known name, or nothing if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def counted(count: SupportsInt, noun: str, plural: str = "") -> str:
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"
