"""Known values in random layouts come back as they are, or are refused. Other values never come back."""

import re
import statistics
from itertools import zip_longest

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchomog.errors import InputError
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import read_permeabilities

MD = 9.869233e-16
NAMES = ["k (mD)", "perm_mD", "Kair [md]", "Permeability (mD)"]
DECOYS = ["Porosity (%)", "MD (m)", "K (%)", "Kv/Kh", "K_m_d", "Area (um2)", "log k", "T (K)", "kh (mD.ft)"]
SUMMARY_LABELS = ["Mean", "Core 1 average", "All", "Ø", "", "Zusammen"]
STATISTICS = [statistics.mean, statistics.geometric_mean, sum]
BESIDE = [[], [["", ""], ["min", 0.5], ["max", 912.5]], [["Statistic", "Value"], ["count", 8.0], ["mean", 45.25]]]
BELOW = [
    [],
    [[], ["End of report"]],
    [[], ["plug", "length (cm)", "mass (g)"], ["P1", 5.25, 50.5], ["P2", 5.5, 51.25]],
    [["connectivity table"], ["node", "neighbours"], ["P1", 1.0, 40.0, 7.0], ["P2", 1.0, 47.0, 9.0]],
]


def choose(draw, choices):
    return draw(st.sampled_from(choices))


def samples_in_rows(draw, values):
    """A header and rows, with decoy columns and perhaps a summary row or R's row names."""
    columns = [[choose(draw, NAMES), *values]]
    for name in draw(st.lists(st.sampled_from(DECOYS), max_size=3, unique=True)):
        start = draw(st.integers(1, 3000))
        columns.append([name, *(start + 0.25 + 1.5 * i for i in range(len(values)))])
    columns = draw(st.permutations(columns))
    labels = ["plug", *(f"P{i + 1}" for i in range(len(values)))]
    rows = [list(row) for row in zip(labels, *columns, strict=True)]
    if draw(st.booleans()):
        count = choose(draw, [4, len(values)])
        statistic = choose(draw, STATISTICS)
        rows.insert(
            count + 1, [choose(draw, SUMMARY_LABELS), *(statistic(column[1 : count + 1]) for column in columns)]
        )
    if draw(st.booleans()):
        rows[0] = rows[0][1:]
    return rows


@st.composite
def files(draw):
    """The text of a file, and the permeabilities in it."""
    values = [number / 100 for number in draw(st.lists(st.integers(100, 99999), min_size=5, max_size=12, unique=True))]
    rows = samples_in_rows(draw, values)
    nameless = [[], *([f"P{i}", *[i + 0.5] * (len(rows[1]) - 1)] for i in range(1, 4))]  # a table with no header
    if beside := choose(draw, BESIDE):
        width = len(rows[1])
        rows = [
            [*row, *[""] * (width + 1 - len(row)), *block] for row, block in zip_longest(rows, beside, fillvalue=[])
        ]
    rows = [
        *choose(draw, [[], [["Core analysis"], []], [["Well:", 7.0], []]]),
        *rows,
        *choose(draw, [*BELOW, nameless]),
    ]
    separator = choose(draw, [",", ";", "\t", "|", "  "])
    decimal = "." if separator == "," else choose(draw, [".", ","])

    def written(cell):
        if isinstance(cell, float):
            return f"{cell:.2f}".replace(".", decimal)
        return f'"{cell}"' if " " in cell else cell

    return "\n".join(separator.join(map(written, row)) for row in rows), values


@pytest.mark.slow
def test_values_or_a_refusal(write):
    outcomes = []

    def attempt(path, skip_lines=None):
        try:
            return list(read_permeabilities(path, True, ReadingOptions(skip_lines=skip_lines)).values / MD)
        except InputError as error:
            return str(error)

    @settings(max_examples=1000)
    @given(files())
    def check(file):
        text, values = file
        result = attempt(write(text))
        # Between spaces a block beside the table cannot be told from stray cells, so the advice there is only a hint.
        if isinstance(result, str) and "  " not in text and (advice := re.search(r"--skip-lines (\S*\d)", result)):
            result = attempt(write(text), advice[1])
        assert isinstance(result, str) or result == pytest.approx(values)
        outcomes.append(not isinstance(result, str))

    check()
    # Refusing everything must not pass. The share is 0.75, and scatters by 0.02 over samples of 1,500.
    assert statistics.mean(outcomes) > 0.7
