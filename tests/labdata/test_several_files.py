"""Several files for one option: on the command line, in a case file and in Python."""

import pytest

from hpchomog.cli.parser import parse
from hpchomog.config.case import with_case
from hpchomog.config.given import Given
from hpchomog.config.options import CalibrateOptions
from hpchomog.config.tables import table_source, table_sources
from hpchomog.errors import InputError


@pytest.mark.parametrize(
    ("line", "mercury", "case"),
    [
        ("--mercury a.csv", "a.csv", None),
        ("--mercury a.csv --mercury b.csv", ["a.csv", "b.csv"], None),
        ("--mercury a.csv b.csv c.csv --porosity 0.2", ["a.csv", "b.csv", "c.csv"], None),
        ("--mercury a.csv case.toml", "a.csv", "case.toml"),
    ],
)
def test_calibrate_takes_several_files(line, mercury, case):
    parsed = parse(["calibrate", *line.split()])
    assert (parsed.keywords["mercury"], parsed.subject) == (mercury, case)


@pytest.mark.parametrize(("command", "option"), [("guess", "--mercury"), ("fit", "--data"), ("calibrate", "--data")])
def test_no_file_is_dropped(command, option):
    with pytest.raises(InputError, match=f"takes one {option}"):
        parse([command, option, "a.csv", option, "b.csv"])


def test_a_list_is_of_files_or_of_numbers():
    points = [[1, 0], [2, 0.5], [3, 1]]
    assert table_sources(Given({"mercury": points}), "mercury") == [points]
    with pytest.raises(InputError, match="--mercury takes one file here, not 2"):
        table_source(Given({"mercury": ["a.csv", "b.csv"]}), "mercury")


def test_paths_are_relative_to_the_case_file(write, tmp_path):
    case = write('mercury = ["a.csv",\n  "raw\\new.csv"]\n', "case.toml")
    given = with_case(case, {}, CalibrateOptions)
    assert table_sources(given, "mercury") == [tmp_path / "a.csv", tmp_path / "raw" / "new.csv"]


def test_no_output_overwrites_any_input():
    with pytest.raises(InputError, match="--table b.csv is the same file as --mercury"):
        with_case(None, {"mercury": ["a.csv", "b.csv"], "table": "b.csv"}, CalibrateOptions)
