"""Optional dependencies."""

import importlib
from types import ModuleType

from rdlib._data.errors import RDError
from rdlib._data.handover import Handover


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that one of the package's extras provides, or say how to install it."""
    package = module.partition(".")[0]
    if run := Handover.current():
        run.report_module(package)
    try:
        return importlib.import_module(module)
    except ImportError:
        if run:
            raise RDError(
                f"{purpose} needs the package {package}. Install it with `pip install {package}`, "
                f"or in a package folder with `rdlib lock {package}` and `make`."
            ) from None
        raise RDError(
            f"{purpose} needs the package {package}. Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in the rdlib folder.'
        ) from None
