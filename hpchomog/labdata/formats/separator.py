"""Which character separates the columns of a text. It is found, not assumed."""

import re
from collections import Counter
from itertools import pairwise

from hpchomog.errors import InputError
from hpchomog.labdata.cells import is_number, parse, tidy
from hpchomog.labdata.formats.splitting import NO_SEPARATOR, SPACES, has_number, split_line
from hpchomog.labdata.meaning.mentions import is_unit, mentions

# The earlier a mark, the less likely it is to be there for another reason.
_MARKS = ("\t", ";", "|", ",", SPACES)
_TAB_BESIDE_SEPARATOR = re.compile(r"[,;] *\t|\t *[,;]")
_GAP_BETWEEN_DIGITS = re.compile(r"\d {2,}\d")  # thousands are set apart by one space
_HEADER_REACH = 3  # lines above the first number in which its header is looked for


class SeparatorSearch:
    """Tries each mark on `sample`, which is some of the `lines` of a file. Both are keyed by line number."""

    def __init__(self, sample: dict[int, str], lines: dict[int, str], source: str, decimal: str | None) -> None:
        self.sample = sample
        self.lines = lines
        self.source = source
        self.decimal = decimal
        self.rows = {mark: self._rows_with_numbers(mark) for mark in (*_MARKS, NO_SEPARATOR)}
        if all(_tabs_only_pad(sample[number]) for number in self.rows["\t"]):
            self.rows["\t"] = {}

    def separator(self) -> str:
        """The first mark that sets numbers apart on enough lines, and does not cut them in two."""
        most = max(map(len, self.rows.values()))
        for mark in _MARKS:
            if 2 * len(self.rows[mark]) <= most:
                continue
            if not self._may_lie_within_numbers(mark) or self._separates_all_the_same(mark):
                return mark
        return NO_SEPARATOR

    def _rows_with_numbers(self, mark: str) -> dict[int, list[str]]:
        fewest_cells = 1 if mark == NO_SEPARATOR else 2
        rows = {number: split_line(line, mark) for number, line in self.sample.items()}
        return {number: cells for number, cells in rows.items() if len(cells) >= fewest_cells and has_number(cells)}

    def _may_lie_within_numbers(self, mark: str) -> bool:
        """Whether most pieces with `mark` in them also read as one number, as 12,5 and 1 234 do."""
        if mark not in (",", SPACES):
            return False
        if mark == SPACES and any(_GAP_BETWEEN_DIGITS.search(self.sample[number]) for number in self.rows[mark]):
            return False
        coarser = SPACES if mark == "," else NO_SEPARATOR
        pieces = [piece for number in self.rows[mark] for piece in split_line(self.sample[number], coarser)]
        marked = [piece for piece in pieces if mark in piece]
        numbers = [piece for piece in marked if is_number(piece) and not piece.endswith(",")]
        return 2 * len(numbers) > len(marked)

    def _separates_all_the_same(self, mark: str) -> bool:
        """Whether `mark` separates columns although the lines also read as whole numbers."""
        # Settings such as "Well,7" may come first, but they do not read as one number.
        first = min(self.rows[NO_SEPARATOR] or self.rows[mark].keys() | self._lines_read_whole())
        header = self._line_above(first)
        verdict = self._judge_by_order(mark) if header is None else self._judge_by_header(mark, header)
        if verdict is not None:
            return verdict
        if self.decimal is None:
            raise InputError(
                f"{self.source}, line {first}: {self.lines[first].strip()!r} reads two ways; "
                "give --decimal comma if that is a decimal comma, or else --decimal point"
            )
        if self.decimal == "comma":
            return False
        return header is not None or not all(_groups_thousands(self.lines[number]) for number in self.rows[mark])

    def _lines_read_whole(self) -> set[int]:
        return self.rows[NO_SEPARATOR].keys() | self.rows[SPACES].keys()

    def _line_above(self, number: int) -> str | None:
        above = range(number - 1, number - 1 - _HEADER_REACH, -1)
        return next((self.lines[other] for other in above if other in self.lines), None)

    def _judge_by_header(self, mark: str, header: str) -> bool | None:
        """Whether the header has a name for each column that `mark` would make; None if that is unclear."""
        names = split_line(header, mark)
        usual_width = Counter(map(len, self.rows[mark].values())).most_common(1)[0][0]
        if len(names) != usual_width:
            return False
        lacks_unit = names[0] and not is_unit(names[0]) and not any(mention.certain for mention in mentions(names[0]))
        if lacks_unit and is_unit(names[-1]):  # "k, mD" is one name
            return False
        if mark == SPACES or ", " not in header:
            return True
        return None

    def _judge_by_order(self, mark: str) -> bool | None:
        """Whether the first column would be in order, as sample numbers and pressures are; None if that is unclear."""
        rows = self.rows[mark]
        texts = [self.lines[number] for number in rows]
        if self._lines_read_whole() - rows.keys() or any("e" in text.lower() for text in texts):
            return False
        if mark == SPACES:
            return True
        leading = [number.point or 0 for cells in rows.values() if (number := parse(cells[0]))]
        rising = all(a < b for a, b in pairwise(leading))
        falling = all(a > b for a, b in pairwise(leading))
        if not rising and not falling:
            return False
        if any("." in text for text in texts):
            return True
        return None


def _tabs_only_pad(line: str) -> bool:
    return "\t" not in line.strip() or bool(_TAB_BESIDE_SEPARATOR.search(line))


def _groups_thousands(line: str) -> bool:
    number = parse(tidy(line))
    return number is not None and number.point is not None
