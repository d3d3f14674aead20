"""`compare`: every method on one case."""

from __future__ import annotations

from typing import Any, Unpack

import pandas as pd

from lmpcore.api.case import data_of
from lmpcore.api.options import SharedOptions
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.studies.compare import run_methods


def compare(
    case: Any, *, genetic: bool = False, seed: int | None = None, **options: Unpack[SharedOptions]
) -> pd.DataFrame:
    """Price a case by every method, and measure how far each is from the AC optimum.

    Args:
        case: A `Case`, or anything that `read` takes.
        genetic: Whether to run the genetic search too, which is slow. By default it is left out.
        seed: The seed of that search. The default is 0.
        **options: ``contingencies``, ``penalties`` and ``flow_limit``, as in `lmpcore.price`.

    Returns:
        A DataFrame by method, with the ``cost`` in $/h, the errors, ``passes`` and ``time`` in seconds. The
        column ``against`` says what stands for the truth: IPOPT, or ``ac`` if IPOPT is missing or fails. A
        method that fails has its reason in ``failure``.
    """
    data = data_of(case)
    columns = run_methods(data, genetic, seed, with_contingencies(data, options)).columns()
    return pd.DataFrame(columns).astype({"passes": "Int64"}).set_index("method")
