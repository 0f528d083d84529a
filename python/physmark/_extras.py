"""Imports the optional dependencies."""

import importlib
from typing import Any

_EXTRA_OF = {
    "asyncua": "opcua",
    "charset_normalizer": "logs",
    "control": "control",
    "openpyxl": "logs",
    "pandas": "logs",
    "prometheus_client": "opcua",
    "pyarrow": "logs",
}


def require(module: str) -> Any:
    """Import a module that an extra brings, or say how to install it."""
    package = module.partition(".")[0]
    extra = _EXTRA_OF[package]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs the package {package}, which comes with the {extra!r} extra: "
            f"pip install 'physmark[{extra}]'."
        ) from error
