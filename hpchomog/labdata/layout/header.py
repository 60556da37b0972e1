"""Which rows of a grid are the header of its table."""

import re
from collections import Counter
from itertools import pairwise, takewhile

from hpchomog.labdata.cells import is_garbled, is_missing, is_number, is_text
from hpchomog.labdata.choice import Target
from hpchomog.labdata.grid import INSPECTED_ROWS, Row, both_ends
from hpchomog.labdata.layout.names import column_names, is_merged
from hpchomog.labdata.meaning.mentions import is_unit, mentions
from hpchomog.labdata.meaning.quantities import is_label, names_a_measurement
from hpchomog.labdata.meaning.units import POWER_OF_TEN


class HeaderSearch:
    """Looks for the header among `rows`, of which at least one holds a value."""

    def __init__(self, rows: list[Row], target: Target) -> None:
        self.rows = rows[:INSPECTED_ROWS]
        self.target = target
        with_values = [row for row in both_ends(rows) if row.has_value()]
        counts = Counter(column for row in with_values for column, cell in enumerate(row.cells) if is_number(cell))
        most = max(counts.values(), default=0)
        self.number_columns = [column for column, count in counts.items() if 2 * count >= most]
        self.width = Counter(row.width for row in with_values).most_common(1)[0][0]

    def header(self) -> list[Row]:
        """The rows of the header; none if the table has no header."""
        header: list[Row] = []
        run: list[Row] = []  # the rows since the last one with a value
        above: list[Row] = []  # the rows with a value so far: samples, or settings such as "Contact angle, 140"
        within_table = False
        for row in self.rows:
            if self._could_name(row) or not row.has_value():
                run.append(row)
                continue
            found = self._header_in(run)
            if found and not (header and found[0].cells == header[0].cells):
                follows_settings = not within_table and self._follows_settings(found, header, above)
                if follows_settings or self._starts_better_table(found, header, above, run):
                    header = found
            within_table = within_table or not (is_text(row.at(0)) or row.width < self.width or _is_setting(row))
            if within_table and not self._may_be_another_table(header):
                break
            run = []
            above.append(row)
        return header + self._subheading_with_figures(header) if header else []

    def _subheading_with_figures(self, header: list[Row]) -> list[Row]:
        """A row of units such as `1e-15 m2`, or one that parts a merged name by figures such as 800 and 2000."""
        following = [row for row in self.rows if row.line > header[-1].line][:2]
        if len(following) < 2:
            return []
        row, below = following
        if _has_scaled_units(row) and not any(mentions(str(cell)) for cell in below.cells if is_number(cell)):
            return [row]
        beneath_merged_name = len(header) == 1 and any(is_merged(header[0], row, at) for at in self.number_columns)
        return [row] if beneath_merged_name and row.at(0) == "" and below.at(0) != "" else []

    def _may_be_another_table(self, header: list[Row]) -> bool:
        is_named_by_option = self.target.column is not None and not self.target.column.isdecimal()
        return bool(header) and not is_named_by_option and not self._is_wanted(*header)

    def _is_wanted(self, *rows: Row) -> bool:
        return any(self.target.is_name(str(cell)) for row in rows for cell in row.cells)

    def _is_wanted_or_has_its_unit(self, *rows: Row) -> bool:
        cells = (str(cell) for row in rows for cell in row.cells)
        return self._is_wanted(*rows) or any(map(self.target.is_in_its_unit, cells))

    def _could_name(self, row: Row) -> bool:
        """Whether a row has more names than numbers above the columns of numbers."""
        is_alone = row.at(1) == "" and set(row.cells) <= {row.at(0), ""}  # or repeated for the next printed page
        is_title = is_alone and self.width > 1 and not self._names_the_only_numbers(row)
        is_remark = row.comment and row.width != self.width
        states_a_figure = any(str(cell).endswith(":") and is_number(value) for cell, value in pairwise(row.cells))
        if is_title or is_remark or states_a_figure:
            return False
        cells = [row.at(column) for column in self.number_columns]
        return sum(is_text(cell) and not is_garbled(cell) for cell in cells) > sum(map(is_number, cells))

    def _names_the_only_numbers(self, row: Row) -> bool:
        is_name = self._is_wanted_or_has_its_unit(row) or is_unit(str(row.at(0)))
        return is_name and self.number_columns == [0]

    def _follows_settings(self, found: list[Row], header: list[Row], above: list[Row]) -> bool:
        """Whether all the values above `found` are settings, so that the table has yet to start."""
        width = found[0].width
        if not all(row.width != width or _is_setting(row) for row in above):
            return False
        if not header or (self._is_wanted(*found) and all(map(_is_setting, above))):
            return True
        if width < header[0].width or (width == header[0].width and self._heads_values(header, above)):
            return False
        loses_the_wanted_name = self._is_wanted(*header) and not self._is_wanted(*found)
        return not loses_the_wanted_name or header[0].width < self.width

    def _heads_values(self, header: list[Row], above: list[Row]) -> bool:
        """Whether `header` has the wanted name above numbers that are not settings."""
        names = enumerate(column_names(header))
        columns = [column for column, name in names if self.target.is_name(name) or self.target.is_in_its_unit(name)]
        rows = [row for row in above if row.line > header[-1].line and not _is_setting(row)]
        return any(is_number(row.at(column)) for row in rows for column in columns)

    def _starts_better_table(self, found: list[Row], header: list[Row], above: list[Row], run: list[Row]) -> bool:
        """Whether `found` names what is wanted, as `header` does not, and is set apart from the values above it."""
        if not self._is_wanted_or_has_its_unit(*found) or self._is_wanted_or_has_its_unit(*header):
            return False
        if sum(not _is_setting(row) for row in above) <= 1:
            return True
        follows_gap = found[0].line > above[-1].line + run.index(found[0]) + 1
        follows_title = run[0].width == 1 < found[0].width
        is_first_with_unit = not header and any("(" in str(cell) for cell in found[0].cells)
        is_beyond_doubt = self._is_wanted(*found) and any(map(self.target.is_in_its_unit, column_names(found)))
        return follows_gap or follows_title or is_first_with_unit or is_beyond_doubt

    def _header_in(self, run: list[Row]) -> list[Row]:
        """The row of names in a run, with the rows around it that group them, continue them or give units."""
        naming = [row for row in run if self._could_name(row)]
        if not naming:
            return []
        main = self._main_row(naming)
        position = run.index(main)
        header = [main]
        for row in run[position + 1 :]:
            if has_units(row) or (row in naming and _continues(header, row)):
                header.append(row)
            elif _has_words(row):
                break
        names = column_names(header)
        # A name that is only a unit is the end of one that starts in the rows above.
        is_cut_off = len(header) > 1 and any(is_unit(name.partition(" ")[0]) for name in names)
        for row in reversed(run[:position]):
            if not _may_head(row, header) or not (row in naming if is_cut_off else self._groups(row, header)):
                break
            header.insert(0, row)
        return header

    def _main_row(self, naming: list[Row]) -> Row:
        """The last row that names what is wanted, or else the last row of names. Comments and units come second."""
        without_units = [row for row in naming if not has_units(row)]
        plain = [row for row in without_units if not row.comment]
        last = (plain or without_units or naming)[-1]
        wanted = [row for row in naming if self._is_wanted(row) and _name_count(row) >= _name_count(last)]
        if plain:
            wanted = [row for row in wanted if not row.comment]
        if any(mention.certain for cell in last.cells for mention in mentions(str(cell))):
            wanted = [row for row in wanted if row.line + len(naming) > last.line]  # the others are titles
        if not wanted:
            return last
        return next((row for row in reversed(wanted) if not has_units(row)), wanted[-1])

    def _groups(self, row: Row, header: list[Row]) -> bool:
        """Whether `row` has the wanted name in a merged cell, above names such as Vertical and Horizontal."""
        upper = [str(row.at(column)) for column in self.number_columns if column]
        lower = column_names(header)
        for gives_evidence in (self.target.names_its_quantity, self.target.is_in_its_unit):
            if any(map(gives_evidence, upper)) and not any(map(gives_evidence, lower)):
                return True
        return False


def _may_head(row: Row, header: list[Row]) -> bool:
    """Whether `row` is text just above `header`, and no setting such as `Test, Gas permeability`."""
    if row.comment or row.line != header[0].line - 1 or row.has_value():
        return False
    is_pair = row.width == 2 and is_text(row.at(0)) and not is_label(str(row.at(0)))
    return not (is_pair and is_text(header[0].at(0)) and not is_unit(str(header[0].at(0))))


def _is_setting(row: Row) -> bool:
    """Whether a row is like `Well: 7`, or like `Porosity (%), 18`."""
    label = list(takewhile(lambda cell: not is_number(cell), row.cells))
    if any(str(cell).endswith((":", "=")) for cell in label):
        return True
    text = " ".join(map(str, label))
    has_unit = any(mention.certain for mention in mentions(text))
    return sum(map(is_number, row.cells)) == 1 and has_unit and names_a_measurement(text)


def _name_count(row: Row) -> int:
    return sum(not is_missing(cell) for cell in row.cells)


def _has_words(row: Row) -> bool:
    """Whether a row is more than a comment or a ruled line."""
    return not row.comment and any(is_text(cell) and str(cell).strip("-=_+ ") for cell in row.cells)


def has_units(row: Row) -> bool:
    """Whether a row is one of units. A third of its cells will do, because we know only some units."""
    count = sum(is_unit(str(cell)) for cell in row.cells)
    return count > 0 and 3 * count >= _name_count(row) and not any(map(is_number, row.cells))


def _has_scaled_units(row: Row) -> bool:
    figures = [str(cell) for cell in row.cells if is_number(cell)]
    return bool(figures) and all(POWER_OF_TEN.match(figure.lower()) and is_unit(figure) for figure in figures)


def _continues(header: list[Row], row: Row) -> bool:
    """Whether a row of text is the next line of the names, and not a sample with text in place of its value."""
    if row.comment or any(map(is_garbled, row.cells)):
        return False
    awaits_units = not any(re.search(r"[(\[]", str(cell)) for line in header for cell in line.cells)
    has_no_label = row.filled()[0] > header[0].filled()[0]
    return awaits_units or has_no_label or any(is_merged(header[-1], row, column) for column in row.filled())
