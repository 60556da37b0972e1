"""The names of samples: which column holds them, and when two names are the same."""

import re

from hpchomog.errors import InputError
from hpchomog.labdata.cells import as_text
from hpchomog.labdata.choice import candidates
from hpchomog.labdata.curves.curve import FEWEST_POINTS
from hpchomog.labdata.grid import Row
from hpchomog.labdata.meaning.quantities import PRESSURE, SAMPLE, SATURATION
from hpchomog.labdata.meaning.words import fold
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

_WHOLE_NUMBER = re.compile(r"(?:(?:sample|plug) ?)?#? ?0*(?P<digits>\d+)(?:[.,]0+)?")


def sample_key(name: str) -> str:
    """What the ways of writing one name have in common: 1, 1.0, 01 and `Sample 1`, or any letter case."""
    folded = " ".join(fold(name).split())
    number = _WHOLE_NUMBER.fullmatch(folded)
    return number["digits"] if number else folded


def sample_name(row: Row, column: int) -> str:
    """The name in a row, with 1.0 written as 1."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", as_text(row.at(column)))


def given_sample_column(table: Table, options: FileOptions) -> int | None:
    """The column that --sample-column names. Where it names none, it may be meant for the other table."""
    given = options.text("sample_column")
    found = [] if given is None else table.matching(given)
    if len(found) > 1:
        raise several_sample_columns(table, found)
    return found[0] if found else None


def require_sample_column(tables: list[tuple[Table, FileOptions]]) -> None:
    """Refuse a --sample-column that names a column in none of the tables that it is given for."""
    given = [(table, text) for table, options in tables if (text := options.text("sample_column"))]
    if given and not any(table.matching(text) for table, text in given):
        table, text = given[0]
        choices = table.listing(list(range(len(table.names))))
        raise InputError(f"{table.source}: no column matches {text!r}; give --sample-column one of: {choices}")


def named_sample_columns(table: Table) -> list[int]:
    """The columns that are named as the sample's, the most plainly named first."""
    ranks = {column: SAMPLE.rank(name) for column, name in enumerate(table.names)}
    ranked = {column: rank for column, rank in ranks.items() if rank is not None}
    return sorted(ranked, key=lambda column: ranked[column])


def sample_keys(rows: list[Row], column: int) -> set[str]:
    """The keys of the names in a column."""
    return {sample_key(name) for name in {sample_name(row, column) for row in rows} if name}


def groups_points(rows: list[Row], column: int) -> bool:
    """Whether a column has enough rows to each name for it to name curves, and not number their points."""
    return 0 < FEWEST_POINTS * len(sample_keys(rows, column)) <= len(rows)


def holds_curves(table: Table) -> bool:
    """Whether a table has pressures and saturations, and is no list of plugs with one of each."""
    samples = [column for column, name in enumerate(table.names) if SAMPLE.rank(name) == 0]
    lists_plugs = any(len(sample_keys(table.rows, column)) > len(table.rows) / 2 for column in samples)
    return bool(candidates(table, PRESSURE) and candidates(table, SATURATION)) and not lists_plugs


def several_sample_columns(table: Table, columns: list[int]) -> InputError:
    """The error for a table in which the sample's column is in doubt."""
    advice = f"give --sample-column the name or number of one of: {table.listing(columns)}"
    return InputError(f"{table.source}: it is not clear which column names the samples; {advice}")
