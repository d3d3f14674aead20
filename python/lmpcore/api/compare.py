"""`compare`: every method on one case."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lmpcore.api.case import data_of
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.studies.compare import run_methods


def compare(case: Any, *, genetic: bool = False, seed: int | None = None, **options: Any) -> pd.DataFrame:
    """Price a case by every method: one row each, with its cost, errors, passes and time in seconds.

    Errors are measured against IPOPT, or against ``ac`` if IPOPT is missing or fails; the column ``against``
    says which. A method that fails has its reason in ``failure``. The genetic search is slow and runs only
    with ``genetic=True``. ``options`` may be ``flow_limit``, ``contingencies`` and ``penalties``.
    """
    data = data_of(case)
    columns = run_methods(data, genetic, seed, with_contingencies(data, options)).columns()
    return pd.DataFrame(columns).astype({"passes": "Int64"}).set_index("method")
