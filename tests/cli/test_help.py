import shlex

import pytest
from launching import python

from hpchomog.cli.commands import COMMANDS
from hpchomog.cli.parser import parse


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit):
        parse([name, "--help"])
    example = capsys.readouterr().out.partition("example:\n")[2].splitlines()[0]
    assert parse(shlex.split(example)[1:]).command is COMMANDS[name]


def test_the_command_line_is_parsed_before_numpy_loads():
    python("-c", "import sys, hpchomog.cli.main as cli; cli.parse(['fit']); assert 'numpy' not in sys.modules")
