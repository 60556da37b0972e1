"""Curves whose columns are repeated to the right: to continue one curve, or once for each sample."""

from dataclasses import replace
from itertools import pairwise

from hpchomog.labdata.cells import as_text
from hpchomog.labdata.choice import candidates
from hpchomog.labdata.grid import Row
from hpchomog.labdata.meaning.quantities import EXTRUSION, PRESSURE
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table


def continued(table: Table, options: FileOptions) -> Table:
    """`table` with its blocks one below the other, if the pressures of each rise on from those before."""
    blocks = list(_blocks(table).values())
    if not blocks or any(column >= len(blocks[0].names) for column in options.numbered_axes()):
        return table
    pressure = candidates(blocks[0], PRESSURE)[0]
    pressures = [values for block in blocks if (values := block.glimpse(pressure))]
    if titled_blocks(table) or any(max(left) > min(right) for left, right in pairwise(pressures)):
        return table
    return replace(blocks[0], rows=[row for block in blocks for row in block.rows])


def titled_blocks(table: Table) -> dict[str, Table]:
    """The blocks by their titles, if the row above the header gives each its own."""
    blocks = _blocks(table)
    above = [row for row in table.grid.rows if blocks and row.line < table.header[0].line]
    titles = [above[-1].within(span) for span in blocks if above]
    if any(len(title.filled()) != 1 for title in titles):
        return {}
    titled = {as_text(title.cells[-1]): block for title, block in zip(titles, blocks.values(), strict=False)}
    return titled if len(titled) == len(blocks) and not EXTRUSION.search(words(" ".join(titled))) else {}


def _blocks(table: Table) -> dict[range, Table]:
    """The runs of columns with the same names, a pressure among them. Each is moved to the place of the first."""
    first = next(filter(None, table.names), None)
    starts = [column for column, name in enumerate(table.names) if name == first]
    spans = [range(*ends) for ends in pairwise([*starts, len(table.names)])]
    names = {" | ".join(table.names[span.start : span.stop]).rstrip(" |") for span in spans}
    if len(spans) < 2 or len(names) > 1 or not table.header or not candidates(table, PRESSURE):
        return {}
    blocks = {}
    for span in spans:
        rows = (Row.of(row.line, [""] * starts[0] + list(row.cells[span.start : span.stop])) for row in table.rows)
        own = [new._replace(comment=old.comment) for old, new in zip(table.rows, rows, strict=True) if new.cells]
        header = [row.within(spans[0]) for row in table.header]
        blocks[span] = replace(table, names=table.names[: starts[1]], rows=own, header=header)
    return blocks
