"""Sparse affine functions of the solver's variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from intersample.core.arrays import Matrix, Vector
from intersample.planner.interpolation.structure import Indices

_ROUNDING = 1e-15  # of a row's largest entry; what is smaller would only fill the matrix


@dataclass(frozen=True)
class Rows:
    """The functions `matrix @ variables + offsets`, with the entries sorted by row."""

    rows: Indices
    columns: Indices
    entries: Vector
    offsets: Vector

    def __len__(self) -> int:
        return len(self.offsets)

    @classmethod
    def repeat(cls, block: Matrix, offsets: ArrayLike, columns: Indices) -> "Rows":
        """Return `block` on each row of `columns`, which lists its variables.

        With a third axis in front, each row of `columns` has a block of its own.
        """
        blocks = np.broadcast_to(block, (len(columns), *block.shape[-2:]))
        largest = np.abs(block).max(axis=-1, keepdims=True, initial=0.0)
        kept = np.broadcast_to(np.abs(block) > _ROUNDING * largest, blocks.shape)
        copy, row, column = np.nonzero(kept)
        return cls(
            copy * blocks.shape[1] + row,
            columns[copy, column],
            blocks[copy, row, column],
            np.broadcast_to(np.asarray(offsets, float), blocks.shape[:2]).ravel(),
        )

    @classmethod
    def stack(cls, parts: Sequence["Rows"]) -> "Rows":
        """Return all the rows of `parts`, in order."""
        none = np.zeros(0, dtype=np.intp)
        starts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([none, *(p.rows + s for p, s in zip(parts, starts[:-1], strict=True))]),
            np.concatenate([none, *(part.columns for part in parts)]),
            np.concatenate([np.zeros(0), *(part.entries for part in parts)]),
            np.concatenate([np.zeros(0), *(part.offsets for part in parts)]),
        )

    def select(self, keep: NDArray[np.bool_]) -> "Rows":
        """Return the rows that `keep` marks."""
        kept, renumbered = keep[self.rows], np.cumsum(keep) - 1
        return Rows(
            renumbered[self.rows[kept]], self.columns[kept], self.entries[kept], self.offsets[keep]
        )

    def take(self, chosen: Indices) -> "Rows":
        """Return a few rows, in a time that does not depend on how many others there are."""
        first, last = np.searchsorted(self.rows, [chosen, chosen + 1])
        rows = np.repeat(np.arange(len(chosen)), last - first)
        kept = np.arange(len(rows)) + (last - np.cumsum(last - first))[rows]
        return Rows(rows, self.columns[kept], self.entries[kept], self.offsets[chosen])

    def plus(self, columns: ArrayLike, entries: ArrayLike) -> "Rows":
        """Add to each row a term in one more variable."""
        rows = np.concatenate([self.rows, np.arange(len(self))])
        order = np.argsort(rows, kind="stable")
        return Rows(
            rows[order],
            np.concatenate([self.columns, np.broadcast_to(columns, len(self))])[order],
            np.concatenate([self.entries, np.broadcast_to(entries, len(self))])[order],
            self.offsets,
        )

    def shifted(self, amounts: ArrayLike) -> "Rows":
        """Add a constant to each row."""
        return Rows(self.rows, self.columns, self.entries, self.offsets + np.asarray(amounts))

    def matrix(self, variables: int) -> csr_array:
        """Return the matrix, with a column for each of so many variables."""
        starts = np.searchsorted(self.rows, np.arange(len(self) + 1))
        return csr_array((self.entries, self.columns, starts), shape=(len(self), variables))

    def at(self, variables: Vector) -> Vector:
        """Return each row's value."""
        terms = self.entries * variables[self.columns]
        return np.asarray(np.bincount(self.rows, terms, len(self)) + self.offsets)
