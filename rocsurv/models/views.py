"""Text, plots and scores that objects offer as methods, but that later layers provide.

Imports point only towards the engine, so `rocsurv/__init__.py` says here where each one lives.
"""

import pkgutil
from typing import Any

_PROVIDERS: dict[str, str] = {}


def provide(**providers: str) -> None:
    """Name each view's function as "module:function". It is imported on first use."""
    _PROVIDERS.update(providers)


def view(name: str, /, *args: Any, **kwargs: Any) -> Any:
    return pkgutil.resolve_name(_PROVIDERS[name])(*args, **kwargs)
