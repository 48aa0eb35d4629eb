"""Lay out a table as lines of plain text."""

from collections.abc import Iterator, Sequence

Rows = Sequence[Sequence[object]]


def table_lines(rows: Rows, *, numbers: bool = True) -> Iterator[str]:
    """The first column is aligned to the left. Others are to the right, if they hold `numbers`."""
    cells = [[str(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    gap, align = ("   ", str.rjust) if numbers else ("  ", str.ljust)
    for name, *values in cells:
        yield gap.join([name.ljust(first), *map(align, values, others)]).rstrip()
