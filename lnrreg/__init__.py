"""Align hand-held exposure brackets and fuse them without ghosts.

The names in `__all__` are the whole public interface; every submodule is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import fuse, merge, meter, register, warp
    from ._core.errors import BackendError, InputError, RegistrationWarning
    from ._core.params import PRESETS, Params
    from ._core.results import Fusion, Matches, Metering, Radiance, Registration

__version__ = "0.4.0"
__all__ = [
    "PRESETS",
    "BackendError",
    "Fusion",
    "InputError",
    "Matches",
    "Metering",
    "Params",
    "Radiance",
    "Registration",
    "RegistrationWarning",
    "fuse",
    "merge",
    "meter",
    "register",
    "warp",
]

# These modules define the public names, and are searched from the quickest to import to the slowest. NumPy and Numba
# are therefore loaded only with a name that needs them, which keeps `lnrreg --help` quick.
_DEFINING_MODULES = ("._core.errors", "._core.params", "._core.results", "._api")


def __getattr__(name: str) -> Any:
    """Import and return a public name when it is first used."""
    if name in __all__:
        for path in _DEFINING_MODULES:
            if hasattr(module := importlib.import_module(path, __name__), name):
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
