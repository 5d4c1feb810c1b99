"""Two changes to one entry: the narrower address comes last, and anything else is refused.

It overrides the wider one or, with `+=`, `-=` or `*=`, builds on it. Two additions may overlap in
any way, and so may two multiplications. The order of changes then never matters, so sorting a table
cannot alter a scenario.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

from jaxeq._errors import InputError
from jaxeq._model.changes import Operator
from jaxeq._sweeps.scenarios.inputs import Input, KeySpace


class Claim:
    """The entries that one input sets."""

    def __init__(self, varied: Input) -> None:
        self.input, self.key = varied, varied.key

    @cached_property
    def entries(self) -> frozenset[int]:
        return frozenset(self.input.positions.tolist())


def commute(first: Input, second: Input) -> bool:
    operators = {first.operator, second.operator}
    return operators <= {Operator.ADD, Operator.SUBTRACT} or operators == {Operator.MULTIPLY}


def rivals(always: Sequence[Claim], listed: Sequence[Claim]) -> Iterator[tuple[Claim, Claim]]:
    """The pairs that may clash: of two in `always`, or of one in it and one in `listed`.

    A single entry lies within any wider claim, so it can clash only with itself. That keeps a
    table with a column for each entry from taking time in the square of its columns.
    """
    peers: dict[tuple[str, int], tuple[list[Claim], list[Claim]]] = {}
    for side, claims in enumerate((always, listed)):
        for claim in claims:
            positions = claim.input.positions
            entry = int(positions[0]) if len(positions) == 1 else -1
            peers.setdefault((claim.key, entry), ([], []))[side].append(claim)
    for first, second in peers.values():
        yield from itertools.combinations(first, 2)
        yield from itertools.product(first, second)


def check_overlap(
    space: KeySpace, first: Claim, second: Claim, beside: Sequence[Claim], places: str
) -> None:
    """Raise unless one claim lies within the other, or claims `beside` them settle the overlap."""
    if first.key != second.key or first.entries.isdisjoint(second.entries):
        return
    if commute(first.input, second.input):
        return
    if first.entries < second.entries or second.entries < first.entries:
        return
    open_entries = first.entries & second.entries
    for other in beside:
        if (
            other.key == first.key
            and other.input.operator == Operator.SET
            and other.entries < first.entries
            and other.entries < second.entries
        ):
            open_entries -= other.entries
    if open_entries:
        raise InputError(
            f"{places} both set {space.column(first.key, min(open_entries))}, and neither is the "
            "narrower. Remove one, or name that entry in a change of its own."
        )
