"""Sparse matrices. A small one is held like any other matrix, and a large one by its entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_LARGEST_DENSE = 1_000_000


@dataclass(frozen=True, eq=False)
class Sparse:
    """``entries`` has a row for each entry: its row and column, both from 1, and its value."""

    shape: tuple[int, int]
    entries: np.ndarray

    @property
    def size(self) -> int:
        return len(self.entries)

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each entry, from 0."""
        return self.entries[:, 0].astype(np.intp) - 1, self.entries[:, 1].astype(np.intp) - 1

    def dense(self) -> np.ndarray:
        values = np.zeros(self.shape)
        np.add.at(values, self.places(), self.entries[:, 2])
        return values


def sparse_matrix(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, ...]
) -> Sparse | np.ndarray:
    """Rows and columns count from 1, and repeated entries add up. `ValueError` if one lies outside."""
    entries = np.column_stack([rows, columns, values]).astype(np.float64)
    places = entries[:, :2]
    if not ((places >= 1) & (places <= shape) & (places == np.rint(places))).all():
        raise ValueError(f"a sparse matrix of {shape[0]} x {shape[1]} has an entry outside it")
    matrix = Sparse((shape[0], shape[1]), entries)
    return matrix.dense() if shape[0] * shape[1] <= _LARGEST_DENSE else matrix
