"""A measurement that is stopped or killed loses nothing that it has finished."""

import dataclasses
import itertools
import os
import signal

import numpy as np
import pytest
import tifffile
from cell_reference import blobs
from launching import python
from mpi4py import MPI

import hpchomog
from hpchomog.specimens.cell_specimen import CellSpecimen

WORLD = MPI.COMM_WORLD
IMAGE = blobs((12, 7, 6), 0.5)
CASE = {"stokes": True, "subvolumes": 6}
SOLVES = 3 + 2 * 3
# The command, which saves at every step, and whose rank 0 is killed as it begins its second block.
DOOMED = """
import os, sys
from hpchomog.cli import main
from hpchomog.commands.shared import running
from hpchomog.runs.mpi import launched
from hpchomog.specimens.cell_specimen import CellSpecimen

running.SAVING_SHARE = 1
solve = CellSpecimen.solve

def doomed(self, cells, request):
    if request.block and request.axis == 1 and launched().rank == 0:
        os.kill(os.getpid(), 9)
    return solve(self, cells, request)

CellSpecimen.solve = doomed
main(sys.argv[1:])
"""


@pytest.fixture
def solved(monkeypatch):
    """The solves that this rank has finished. `before` is called as each begins."""

    class Solved(list):
        before = staticmethod(lambda: None)

    def solve(self, cells, request, solve=CellSpecimen.solve):
        log.before()
        found = solve(self, cells, request)
        log.append((request.block, request.axis))
        return found

    log = Solved()
    monkeypatch.setattr(CellSpecimen, "solve", solve)
    return log


def assert_same(found, expected):
    assert dataclasses.replace(found, seconds=0) == dataclasses.replace(expected, seconds=0)
    np.testing.assert_equal(found.arrays, expected.arrays)


@pytest.mark.collective
@pytest.mark.parametrize("how", [{}, {"ranks_per_solve": WORLD.size, "boundary": "periodic", "matrix": True}])
@pytest.mark.parametrize("name", ["run.h5", "blocks.csv"])
def test_every_invocation_gets_further_and_repeats_nothing(name, how, tmp_path, solved):
    folder = WORLD.bcast(tmp_path)
    for stops in itertools.count():
        assert stops < SOLVES
        try:
            found = hpchomog.measure(IMAGE, **CASE, **how, output=folder / name, time_limit=1e-9)
            break
        except hpchomog.Stopped as stopped:
            assert not stopped.result.complete and "unfinished" in str(stopped.result)
    assert stops
    blocks = [each for of_rank in WORLD.allgather([*solved]) for each in of_rank if each[0]]
    assert len(blocks) == len(set(blocks)) == 6
    assert len(solved) == len(set(solved))
    assert_same(found, hpchomog.measure(IMAGE, **CASE, **how))
    WORLD.Barrier()
    assert os.listdir(folder) == [name]


@pytest.mark.parametrize("finished", [0, 2, 5])
def test_a_signal_stops_the_solve_at_hand_and_saves_the_others(finished, output, solved):
    solved.before = lambda: len(solved) == finished and signal.raise_signal(signal.SIGTERM)
    with pytest.raises(hpchomog.Stopped, match="SIGTERM.*" + ("goes on" if finished else "before any axis")):
        hpchomog.measure(IMAGE, **CASE, output=output)
    assert (len(solved), output.exists()) == (finished, finished > 0)
    solved.before = lambda: None
    assert hpchomog.measure(IMAGE, **CASE, output=output) == hpchomog.load(output)
    assert len(solved) == SOLVES


def test_another_image_of_the_same_size_and_porosity_does_not_go_on(output):
    hpchomog.measure(IMAGE, output=output)
    with pytest.raises(hpchomog.InputError, match="another medium"):
        hpchomog.measure(np.roll(IMAGE, 3, 0), output=output)


def test_the_same_labels_with_another_voxel_in_their_file_do_not_go_on(tmp_path, output):
    def measure(spacing):
        metadata = {"axes": "ZYX", "unit": "um", "spacing": spacing}
        tifffile.imwrite(tmp_path / "a.tif", IMAGE.astype(np.uint8), imagej=True, metadata=metadata)
        hpchomog.measure(tmp_path / "a.tif", pore=1, output=output)

    measure(1.0)
    with pytest.raises(hpchomog.InputError, match="another medium"):
        measure(3.0)


@pytest.mark.parametrize("change", [{"pore.volume": 2e-14}, {"pore.left": [1, 1, 0], "pore.right": [0, 0, 1]}])
def test_a_network_with_other_volumes_or_reservoirs_does_not_go_on(change, output):
    chain = {"pore.coords": np.outer([0, 1, 2], [1e-4, 0, 0]), "throat.conns": [[0, 1], [1, 2]]}
    chain |= {"throat.diameter": 1e-5, "pore.volume": 1e-14}
    hpchomog.measure(chain, output=output)
    with pytest.raises(hpchomog.InputError, match="another medium"):
        hpchomog.measure(chain | change, output=output)


@pytest.mark.slow
def test_a_killed_job_goes_on_with_fewer_ranks(tmp_path, solved):
    np.save(tmp_path / "rock.npy", IMAGE)
    words = "measure rock.npy --stokes --subvolumes 6 --output blocks.csv --checkpoint-every 1e-9"
    assert python("-c", DOOMED, *words.split(), ranks=2, status=None, cwd=tmp_path).returncode
    hpchomog.measure(tmp_path / "rock.npy", **CASE, output=tmp_path / "blocks.csv")
    assert 2 <= len(solved) <= 5  # rank 1 may have sent any of its three blocks by then
    hpchomog.measure(IMAGE, **CASE, output=tmp_path / "unbroken.csv")
    assert (tmp_path / "blocks.csv").read_text() == (tmp_path / "unbroken.csv").read_text()
