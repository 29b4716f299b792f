"""The libraries that read other programs' formats, and their many kinds of failure."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rocsurv.errors import RocsurvError


def library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f'Reading {kind} needs the extra `files`: run `pip install "rocsurv[files]"`, '
            f"or `pip install {package}` for this format alone."
        ) from error


@contextmanager
def failures_named(kind: str, remedy: str = "Save it again.") -> Iterator[None]:
    try:
        yield
    except (RocsurvError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise RocsurvError(
            f"It starts like {kind}, but is damaged, cut short or protected ({str(error)[:200]}). {remedy}"
        ) from error
