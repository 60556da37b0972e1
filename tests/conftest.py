import atexit
import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from hpchomog.solvers.petsc import library

gc.set_threshold(20_000)  # as the command does, for speed
atexit.register(gc.freeze)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc") and library.fault():
        (pytest.fail if os.environ.get("HPCHOMOG_REQUIRE_PETSC") else pytest.skip)(library.fault())


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def other_petsc():
    """The environment for another of Debian's builds of PETSc, which must be on the MPI of this one."""

    def find(pattern):
        folders = sorted(Path("/usr/lib/petscdir").glob(pattern))
        if not os.environ.get("PETSC_DIR", "").startswith("/usr/lib/petscdir"):
            pytest.skip("needs Debian's MPI")
        if not folders:
            (pytest.fail if os.environ.get("HPCHOMOG_REQUIRE_PETSC") else pytest.skip)(f"needs Debian's {pattern}")
        return {"PETSC_DIR": str(folders[-1])}

    return find
