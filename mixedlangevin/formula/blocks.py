"""What a design is made of, and what evaluating it gives."""

from dataclasses import dataclass
from typing import Literal

from mixedlangevin.arrays import Floats, Ints

NEW_LEVEL = -1
"""The code of a group level that was not seen in fitting."""

NO_GROUP = -2
"""The code of every row when the grouping column is absent."""


@dataclass(frozen=True)
class Group:
    """A grouping factor. `levels` are sorted by value and written as text."""

    name: str
    levels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """Columns of a design that share one prior.

    Attributes:
        term: The term's label. A smooth's unpenalised and penalised blocks share it.
        kind: Where the block comes from; "group" is a bar or `bs='re'`.
        names: The k column names.
        variables: The data names that the term uses, its grouping columns included.
        group: If set, the block has k coefficients for each level of the group.
        penalties: k × k matrices whose sum has full rank. The prior precision, per level, is
            the sum of `penalties[j] / sd[j]**2`.
        penalty_names: A label for each penalty, unique in the design.
        correlated: Whether the k coefficients of a level have an unstructured covariance, in
            which case there are no penalties.
        known_sd: If set, the prior's standard deviation, which is then neither estimated nor shown.
    """

    term: str
    kind: Literal["parametric", "smooth", "group"]
    names: tuple[str, ...]
    variables: tuple[str, ...]
    group: Group | None = None
    penalties: tuple[Floats, ...] = ()
    penalty_names: tuple[str, ...] = ()
    correlated: bool = False
    known_sd: float | None = None

    @property
    def is_random(self) -> bool:
        """Whether the coefficients have a prior, and so are integrated out."""
        return bool(self.penalties) or self.correlated


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A design's values or spatial gradients at n rows.

    Attributes:
        columns: For each block, (n, k) values or (n, d, k) gradients.
        codes: For each block, None or the (n,) level numbers of its group, which may be
            `NEW_LEVEL` or `NO_GROUP`.
        offset: None, or the (n,) value or (n, d) gradient of the offsets' sum.
    """

    columns: tuple[Floats, ...]
    codes: tuple[Ints | None, ...]
    offset: Floats | None

    def take(self, rows: Ints | slice) -> "Evaluated":
        """The same at some of the rows."""
        return Evaluated(
            tuple(c[rows] if isinstance(rows, slice) else c.take(rows, 0) for c in self.columns),
            tuple(None if codes is None else codes[rows] for codes in self.codes),
            None if self.offset is None else self.offset[rows],
        )


@dataclass(frozen=True, eq=False)
class Centres:
    """The L estimated centres of a home-range term.

    Attributes:
        group: The group that has one centre per level, or None for one shared centre.
        blocks: Positions in `Design.blocks` of the strength and of the linear columns.
        estimate: (L, 2) coordinates.
        jacobian: (L, 2, 3) derivatives of a centre by the strength and by that centre's own two
            linear coefficients.
    """

    group: Group | None
    blocks: tuple[int, int]
    estimate: Floats
    jacobian: Floats
