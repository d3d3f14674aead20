"""Import of optional packages, with the install command when one is missing."""

from __future__ import annotations

import importlib
from types import ModuleType

from lmpcore.errors import MissingExtraError


def install_command(extra: str) -> str:
    return f'pip install ".[{extra}]" in a clone of lmpcore'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, which the extra named ``extra`` provides for ``purpose``."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module.partition('.')[0]}, which could not be imported "
            f"({error}). Install it with: {install_command(extra)}"
        ) from error
