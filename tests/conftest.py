import os

import pytest
from hypothesis import settings

from hpchomog.solvers.choice import petsc_fault

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc") and petsc_fault():
        (pytest.fail if os.environ.get("HPCHOMOG_REQUIRE_PETSC") else pytest.skip)(petsc_fault())
