"""Optional dependencies."""

import importlib
from types import ModuleType

from rdlib._data.errors import RDError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that one of the package's extras provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise RDError(
            f"{purpose} needs the package {package}. Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in the rdlib folder.'
        ) from None
