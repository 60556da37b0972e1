"""Every command in the README and the docs, page by page. Blocks that need SLURM are run by test_slurm.py."""

import itertools
import os
import re
import subprocess
import sys

import pytest
from launching import ENVIRONMENT, ROOT

from hpchomog.cli.commands import COMMANDS
from hpchomog.config.options import options_of
from hpchomog.errors import flag

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The same scripts, with less to do.
SHORTER = {
    r"reproduce_paper\.py": "reproduce_paper.py --help",  # test_studies.py runs it
    r" --full": "",
    r"--fields \d+": "--fields 4",
    r"interval_coverage\.py": "interval_coverage.py --experiments 2 --counts 30",
    r"two_axes_coverage\.py.*": "two_axes_coverage.py --experiments 1 --precision 0.3",
    r"benchmark_model\.py$": "benchmark_model.py --precision 0.003 --rounds 1",
    r"volve\.toml": "volve.toml --compute-size 16 --precision 0.3",
    r"benchmark_measure\.py.*": "benchmark_measure.py --side 24 --porosity 0.5",
    r"mean --realizations 500": "mean --realizations 20",
    r"--subvolumes 20,30,60": "--subvolumes 40,60",
    r"8,16,32,64,128": "8,16,32 --precision 0.01",
    r"benchmark\.py$": "benchmark.py 48x40:15 48x40:1.5:reservoir:3 --rounds 1",
    r"benchmark_job\.py$": "benchmark_job.py share",
    r"(--compute-size) 48": r"\1 16",
}
INSTALLERS = {"scripts/example.sh", "scripts/test.sh", "scripts/system_petsc.sh", "scripts/add_petsc.sh"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") + blocks(p, "python")], ids=lambda page: page.name
)
def test_commands_run(page, tmp_path):
    for folder in ("examples", "scripts"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    lines = [line for line in "".join(blocks(page, "sh")).splitlines() if line.split("#")[0].strip() not in INSTALLERS]
    script = "\n".join([f'hpchomog() {{ "{sys.executable}" -m hpchomog "$@"; }}', *lines])
    script = re.sub(r"(mpiexec -n \d+) hpchomog", r"\1 python -m hpchomog", script)
    for long, short in SHORTER.items():
        script = re.sub(long, short, script, flags=re.MULTILINE)
    program = "".join(blocks(page, "python"))
    if "import openpnm" in program and not os.environ.get("HPCHOMOG_REQUIRE_OPENPNM"):
        pytest.importorskip("openpnm")
    for command in (["bash", "-euc", script], [sys.executable, "-c", program]):
        done = subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_tutorial_can_follow_the_readme():
    """A run refuses an output file that holds another one."""
    outputs = [re.findall(r"--output (\S+)", "".join(blocks(page, "sh"))) for page in PAGES]
    for mine, theirs in itertools.combinations(outputs, 2):
        assert not set(mine) & set(theirs)


def test_ci_runs_the_readmes_installers():
    """All but the one that builds PETSc, which takes longer than CI may."""
    readme = {line.split("#")[0].strip() for line in "".join(blocks(PAGES[0], "sh")).splitlines()}
    assert readme >= INSTALLERS
    assert INSTALLERS - set((ROOT / ".ci" / "run").read_text().split()) == {"scripts/add_petsc.sh"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_option_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = {name for command in COMMANDS.values() if command.options for name in options_of(command.options)}
    assert not [name for name in names if f"`{flag(name)}" not in text]
