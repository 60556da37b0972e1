"""From a column of cells to numbers. Every row is either read, or counted as left out, or refused."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import Row
from hpchomog.labdata.headers import Quantity, is_transformed, words
from hpchomog.labdata.numbers import Number, is_missing, is_text, is_undetected, parse
from hpchomog.labdata.options import Options
from hpchomog.labdata.tables import Table

_NULL = -999.25  # of well logs
_RULE = re.compile(r"[-=_+:]{3,}|")
_STATISTIC = re.compile(
    r"((grand|arith\w*|geo\w*|harm\w*|overall|weighted) )?((sub ?)?tota+le?s?|sum|summe|somm[ea]|som|suma|gesamt\w*"
    r"|mean|average|avg|gemiddelde?|mittel\w*|moyenne|media|promedio|mediane?|min|max|minimum|maximum|count|variance"
    r"|sd|std|st ?dev|std dev|standard deviation)(?P<rest>( [a-z]+)*)"
)


class Reader:
    """Reads columns of one table, and keeps count of the rows that it leaves out."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.decimal = options.choice("decimal", "point", "comma")
        self.censored = options.choice("censored", "drop", "limit", "half", "zero")
        self.negative = options.choice("negative", "drop", "zero")
        self.left_out = Counter({"skipped on request": table.skipped})
        self.replaced: Counter[str] = Counter()
        self.suffixes: dict[int, dict[str, int]] = {}  # for each column, units written in cells, and their first line

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.table.source}, line {line}: {message}")

    def tally(self, count: int, noun: str) -> str:
        """The end of a summary."""
        reasons = ", ".join(f"{number} {reason}" for reason, number in (+self.left_out).items())
        text = f"{count} {noun}{'s' * (count != 1)} read, "
        text += f"{self.left_out.total()} left out ({reasons})" if reasons else "none left out"
        return text + "".join(f", {number} {how}" for how, number in self.replaced.items())

    def read(self, columns: list[int], positive: bool = False) -> tuple[np.ndarray, list[Row]]:
        """The values of the rows that have one in each of `columns`, and those rows."""
        rows = self._data_rows(columns)
        numbers = [[parse(row.at(i)) for row in rows] for i in columns]
        marks = [self._mark(i, rows, column) for i, column in zip(columns, numbers, strict=True)]
        values, kept = [], []
        for row, *cells in zip(rows, *numbers, strict=True):
            found = [self._value(row, *cell, positive) for cell in zip(columns, cells, marks, strict=True)]
            if reasons := [value for value in found if isinstance(value, str)]:
                self.left_out[reasons[0]] += 1
            else:
                values.append(found)
                kept.append(row)
        if not values:
            labels = " with ".join(map(self.table.label, columns))
            raise InputError(f"{self.table.source}, column {labels}: {self.tally(0, 'value')}")
        self._refuse_statistics(kept, columns[0])
        return np.array(values, dtype=float), kept

    def unit(self, index: int, quantity: Quantity, option: str) -> tuple[str, float] | None:
        """The unit of a column that has been read: its header, its cells and `option` must agree."""
        name, line = self.table.names[index], self.table.header[-1].line if self.table.header else 1
        stated = [(f"the header {name!r} says", line, unit)] if (unit := quantity.unit(name)) else []
        for suffix, at in self.suffixes.get(index, {}).items():
            if suffix and not (unit := quantity.spelled(suffix)):
                raise self.fault(at, f"{suffix!r} is not a unit of {quantity.noun}; correct it, or {_skip(at)}")
            if suffix and unit:
                stated.append((f"line {at} says", at, unit))
        if (given := self.options.text(option)) is not None:
            if not (unit := quantity.spelled(given)):
                raise InputError(f"{flag(option)} must be one of {', '.join(quantity.units)}, not {given!r}")
            stated.append((f"{flag(option)} says", stated[0][1] if stated else line, unit))
        for who, at, other in stated[1:]:
            if not math.isclose(other[1], stated[0][2][1], rel_tol=1e-9):
                fix = f"drop {flag(option)} or correct the file" if who[0] == "-" else "give the column one unit"
                raise self.fault(at, f"{stated[0][0]} {stated[0][2][0]}, but {who} {other[0]}; {fix}")
        unit = stated[0][2] if stated else None
        if is_transformed(name, unit[0] if unit else ""):
            raise self.fault(line, f"the column {name!r} holds logarithms or scaled values; give plain ones, or put "
                                   "the power of ten with the unit, as in 'k (1e-15 m2)'")  # fmt: skip
        return unit

    def refuse_unlabelled_total(self, values: np.ndarray, rows: list[Row]) -> None:
        """Refuse a last value that is the sum of the others, or their mean on a row that has lost its label."""
        if len(values) < 5 or not values[-1] or np.ptp(values[:-1]) == 0:
            return
        unlabelled = rows[-1].at(0) == "" and rows[-2].at(0) != ""
        figures = {"sum": values[:-1].sum()} if unlabelled or rows[-1].width() == 1 else {}
        figures |= {"mean": values[:-1].mean()} if unlabelled else {}
        for name, figure in figures.items():
            if math.isclose(values[-1], figure, rel_tol=5e-3 if unlabelled else 1e-5):
                fix = f"{_skip(rows[-1].line)}, or move it up if it is a sample"
                raise self.fault(rows[-1].line, f"{values[-1]:g} is the {name} of the values above it; {fix}")

    def _refuse_statistics(self, rows: list[Row], index: int) -> None:
        texts = ((i, cell) for row in rows for i, cell in enumerate(row.cells) if isinstance(cell, str))
        labels = Counter(
            (i, cell) for i, cell in texts if cell[:1].isalpha() and (": " in cell or not cell[-1].isdigit())
        )
        for (i, label), count in labels.items():
            match = _STATISTIC.fullmatch(words(label.split("(")[0]))
            # "Max" on most rows is a name, and "mean of two runs" after the value is a remark.
            statistic = match and 2 * count <= len(rows) + 1 and not (i > index and match["rest"])
            if statistic or (i == 0 and re.match(r"(source|notes?|date|printed|page)\b", label, re.I)):
                line = next(row.line for row in rows if row.at(i) == label)
                raise self.fault(line, f"a row called {label!r} is not a sample; {_skip(line)}")

    def _data_rows(self, columns: list[int]) -> list[Row]:
        table = self.table
        last = next((row.line for row in reversed(table.rows) if not row.comment and any(map(parse, row.cells))), 0)
        first = next((row for row in table.rows if not row.comment and any(map(parse, row.cells))), table.rows[0])
        width = len(table.header[0].cells) if table.header else len(first.cells)
        if table.separator == " " and all(len(row.cells) != width for row in table.rows):
            raise self.fault(
                table.header[0].line if table.header else first.line,
                f"{width} names for {len(first.cells)} columns; put two spaces between names, or quote them",
            )
        repeats, rows = [row.cells for row in table.header], []
        for row in table.rows:
            if row.comment:
                self.left_out["commented out"] += all(parse(row.at(i)) for i in columns)
            elif row.cells in repeats or all(_RULE.fullmatch(str(cell)) for cell in row.cells):
                continue
            elif is_text(row.at(0)) and self._is_note(row, columns, width, last):
                self.left_out["with text only"] += 1
            # With these separators, one stray comma or space shifts every cell after it.
            elif (table.separator == "," and row.width() > width) or (
                table.separator == " " and len(row.cells) != width
            ):
                fix = f"mark blanks with -, quote cells that hold {table.separator!r}, or {_skip(row.line)}"
                raise self.fault(row.line, f"{len(row.cells)} cells where the table has {width} columns; {fix}")
            else:
                rows.append(row)
        return rows

    @staticmethod
    def _is_note(row: Row, columns: list[int], width: int, last: int) -> bool:
        """Whether a row that starts with text is a heading or a footnote, and so not a sample."""
        if any(parse(cell) or is_undetected(cell) or re.match(r"\W?\d", str(cell)) for cell in row.cells):
            return False
        if len(row.cells) == 1 < width:
            return True
        return row.line > last and any(is_text(row.at(i)) for i in columns) and not str(row.at(0)).startswith("=")

    def _mark(self, index: int, rows: list[Row], numbers: list[Number | None]) -> str:
        """The decimal mark of a column: as told, or as its own numbers show, or as the rest of the table does."""
        if self.decimal:
            return self.decimal
        marks = _marks(numbers)
        doubts = [
            (row, n) for row, n in zip(rows, numbers, strict=True) if n and n.point != n.comma and _NULL not in n[:2]
        ]
        if len(marks) == 2:
            row, other = (next(row for row, n in doubts if getattr(n, mark) is None) for mark in ("point", "comma"))
            raise self.fault(row.line, f"{row.at(index)!r} has a decimal comma, but {other.at(index)!r} on line "
                                       f"{other.line} has a point; correct one, or {_skip(row.line)}")  # fmt: skip
        if marks or not doubts:
            return marks.pop() if marks else "point"
        marks = _marks(parse(cell) for row in rows for cell in row.cells if isinstance(cell, str))
        if len(marks) == 1:
            return marks.pop()
        # 1.234 is taken at face value unless the table shows signs of a country that writes decimal commas.
        european = marks or self.table.separator == ";"
        for row, number in doubts:
            if european or "," in str(row.at(index)):
                raise self.fault(row.line, f"{row.at(index)!r} reads as {number.point:g} with --decimal point and as "
                                           f"{number.comma:g} with --decimal comma; give one of them")  # fmt: skip
        return "point"

    def _value(self, row: Row, index: int, number: Number | None, mark: str, positive: bool) -> float | str:
        """The value of a cell, or the reason for leaving it out."""
        cell = row.at(index)
        if number is None:
            if is_missing(cell):
                return "missing"
            if is_undetected(cell) and self.censored in ("drop", "zero"):
                return self._censor(row, cell, "<", 0.0, positive)
            fault = "is a formula with no stored result" if str(cell).startswith("=") else "is not a number"
            fix = "give --censored drop or zero" if is_undetected(cell) else f"correct it, or {_skip(row.line)}"
            if not any(map(parse, row.cells)) and not is_undetected(cell):
                fix += f" (with {row.line}-{self.table.rows[-1].line} if another table starts here)"
            raise self.fault(row.line, f"{str(cell)[:60]!r} in column {self.table.label(index)} {fault}; {fix}")
        if _NULL in (number.point, number.comma):
            return "missing"
        value = number.point if mark == "point" else number.comma
        if value is None:
            raise self.fault(row.line, f"{cell!r} is not a number with --decimal {mark}; correct one or the other")
        if not abs(value) < 1e100:
            raise self.fault(row.line, f"{cell!r} is too large; correct it, or {_skip(row.line)}")
        self.suffixes.setdefault(index, {}).setdefault(number.unit, row.line)
        if value < 0 or (positive and value == 0):
            if self.negative == "drop":
                return "negative" if value else "zero"
            if self.negative is None or positive:
                fix = "drop to leave such values out" + ("" if positive else ", or --negative zero")
                raise self.fault(row.line, f"{cell!r} is {'negative' if value else 'zero'}; give --negative {fix}")
            self.replaced["negative taken as 0"] += 1
            return 0.0
        return self._censor(row, cell, number.bound, value, positive) if number.bound else value

    def _censor(self, row: Row, cell: object, bound: str, limit: float, positive: bool) -> float | str:
        shares = {"limit": 1.0} | ({"half": 0.5} if bound in "<≤" else {})
        shares |= {"zero": 0.0} if bound in "<≤" and not positive else {}
        if self.censored == "drop":
            return "censored"
        if self.censored not in shares:
            raise self.fault(row.line, f"{cell!r} is censored; give --censored {', '.join(shares)} or drop")
        how = {"limit": "the limit", "half": "half the limit", "zero": "0"}[self.censored]
        self.replaced[f"censored taken as {how}"] += 1
        return shares[self.censored] * limit


def _marks(numbers: Iterable[Number | None]) -> set[str]:
    return {"comma" if n.point is None else "point" for n in numbers if n and None in n[:2] and _NULL not in n[:2]}


def _skip(line: int) -> str:
    return f"leave the line out with --skip-lines {line}"
