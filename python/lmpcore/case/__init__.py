"""The grid as the user gave it: tables, costs and validation."""

from lmpcore.case.case import Case

__all__ = ["Case"]
