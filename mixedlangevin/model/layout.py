"""Where each block of each formula lies in the vector of all coefficients, in the user's units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.formula import Block, Design, Evaluated


@dataclass(frozen=True, eq=False)
class Place:
    """Block `number` of the formula for `predictor`. Its coefficients are stored level by level."""

    predictor: str
    number: int
    block: Block
    start: int

    @property
    def levels(self) -> int:
        return len(self.block.group.levels) if self.block.group else 1

    @property
    def width(self) -> int:
        return len(self.block.names)

    @property
    def index(self) -> Ints:
        """(levels, width) positions in the vector."""
        return self.start + np.arange(self.levels * self.width).reshape(self.levels, self.width)

    @property
    def label(self) -> str:
        return f"{self.predictor}.{self.block.term}"

    def names(self) -> list[str]:
        """Names of the coefficients, such as `gamma.Intercept`."""
        names = [f"{self.predictor}.{name}" for name in self.block.names]
        if self.block.group is None:
            return names
        return [f"{name}[{level}]" for level in self.block.group.levels for name in names]


class Layout:
    """The blocks of all formulas, one after another."""

    def __init__(self, designs: Mapping[str, Design]) -> None:
        self.places: list[Place] = []
        self.size = 0
        for predictor, design in designs.items():
            for number, block in enumerate(design.blocks):
                self.places.append(Place(predictor, number, block, self.size))
                self.size += self.places[-1].index.size

    def of(self, predictor: str) -> Iterator[Place]:
        return (place for place in self.places if place.predictor == predictor)

    def fixed(self) -> dict[str, int]:
        """The name and position of every fixed effect."""
        return {
            name: int(position)
            for place in self.places
            if not place.block.is_random
            for name, position in zip(place.names(), place.index.ravel(), strict=True)
        }

    def matrix(self, predictor: str, evaluated: Evaluated, rows: int) -> Any:
        """The sparse map from coefficients to a predictor's values, without its offset.

        A row whose group is absent or new gets no group effect.
        """
        values, columns = [np.zeros((rows, 0))], [np.zeros((rows, 0), dtype=int)]
        for place in self.of(predictor):
            codes = evaluated.codes[place.number]
            codes = np.zeros(rows, dtype=int) if codes is None else codes
            values.append(evaluated.columns[place.number] * (codes >= 0)[:, None])
            columns.append(place.index[np.maximum(codes, 0)])
        entries: Floats = np.hstack(values)
        starts = np.arange(rows + 1) * entries.shape[1]
        parts = (entries.ravel(), np.hstack(columns).ravel(), starts)
        return sparse.csr_array(parts, shape=(rows, self.size))


def linear(layout: Layout, name: str, values: Evaluated, coefficients: Floats) -> Floats | float:
    """A formula's linear predictor, with a last axis for the plane if it is a gradient.

    A row whose group is absent or new gets no group effect.
    """
    total = 0.0 if values.offset is None else values.offset
    for place in layout.of(name):
        columns, codes = values.columns[place.number], values.codes[place.number]
        own = coefficients[place.index]
        if codes is None:
            total = total + (columns.reshape(-1, place.width) @ own[0]).reshape(columns.shape[:-1])
        else:
            # The codes of such rows are −1 and −2, which pick the zeros.
            own = np.vstack([own, np.zeros((2, place.width))])
            total = total + np.einsum("n...k,nk->n...", columns, own[codes])
    return total


def responses(layout: Layout, name: str, values: Evaluated, directions: Floats) -> Floats:
    """(axes, k, rows): what k directions in the coefficients add to a link, or to a gradient.

    Rows come last because NumPy is slow along a short last axis. The formula must have columns, and
    every row its groups.
    """
    shared, weights, terms = [], [], []
    for place in layout.of(name):
        columns, codes = values.columns[place.number], values.codes[place.number]
        by_axis = columns.reshape(len(columns), -1, place.width).transpose(1, 2, 0)
        own = directions[place.start :][: place.levels * place.width]
        if codes is None:
            shared.append(by_axis)
            weights.append(own)
        elif own.any():
            terms += [(own[j :: place.width], codes, by_axis[:, j]) for j in range(place.width)]
    if shared:
        total: Floats = np.vstack(weights).T @ np.concatenate(shared, axis=1)
    else:
        total = np.zeros((len(by_axis), directions.shape[1], len(columns)))
    for by_level, codes, column in terms:
        first = codes.min()
        total += by_level[first : codes.max() + 1].T.take(codes - first, axis=1) * column[:, None]
    return total
