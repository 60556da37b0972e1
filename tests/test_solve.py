"""`solve`: drawn lattices, stored correctors, and sources, against `forward` and sparse direct solves."""

import errno
import tempfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import cli, cli_json, python
from reference import edge_ends, held_sites, sparse_drops, weibull_field, with_cuts
from scipy import linalg

import hpchomog
from hpchomog.runs import store

LAW = "weibull:scale=1,shape=3"


def gradient(u):
    return np.array([np.roll(u, -1, axis) - u for axis in range(u.ndim)])


def stacked(result, name):
    return np.array([result.arrays[f"{name}_{axis + 1}"] for axis in range(result.pressure.ndim)])


def drops(result, axis):
    e = gradient(result.arrays[f"corrector_{axis + 1}"])
    e[axis] += 1
    return e


@pytest.mark.parametrize(
    "options",
    [
        {"size": "37", "law": LAW},
        {"size": "20x18", "law": "weibull:scale=9um,shape=2", "spacing": "80um", "boundary": "sealed", "axis": "y"},
        {"size": "6x7x5", "law": LAW, "law_z": "weibull:scale=0.5", "coordination": 4},
        {"size": "24x20", "law": "lognormal:median=1,sigma=0.3", "correlation": "2x3"},
        {"size": "9x8", "law": "two-valued:low=1,high=9", "quantity": "cell"},
        {"size": "9x8", "sampler": lambda rng, size: rng.lognormal(size=(2, *size))},
    ],
)
def test_a_drawn_lattice_is_the_first_of_forward(options):
    first = hpchomog.forward(**options, seed=5, estimator="sample", realizations=2).arrays["permeabilities"][0]
    assert hpchomog.solve(**options, seed=5).permeability == pytest.approx(first, rel=1e-7, abs=0)


@settings(max_examples=40)
@given(
    shape=st.sampled_from([(9,), (1, 6), (5, 4), (21, 26), (3, 4, 2), (7, 6, 5)]),
    boundary=st.sampled_from(["periodic", "reservoir", "sealed", "dirichlet"]),
    k=st.sampled_from([15, 1]),
    open_share=st.sampled_from([1, 0.6, 0.3]),
    seed=st.integers(0, 99),
)
def test_each_corrector_gives_its_permeability(shape, boundary, k, open_share, seed):
    a = weibull_field(shape, k, seed)
    a *= np.random.default_rng([seed, 1]).random(a.shape) < open_share
    axis = seed % len(shape)
    found = hpchomog.solve(a, boundary=boundary, axis=axis)
    expected = dict(enumerate(np.diag(found.matrix))) if found.matrix else {axis: found.permeability}
    assert {name for name in found.arrays if "corrector" in name} == {f"corrector_{i + 1}" for i in expected}
    for i, permeability in expected.items():
        energy = np.sum(with_cuts(a, boundary, axis) * drops(found, i) ** 2) / a[0].size
        assert energy == pytest.approx(permeability, rel=1e-8, abs=0 if permeability else 1e-4)
        assert not found.arrays[f"corrector_{i + 1}"].ravel()[held_sites(shape, boundary, axis)].any()


@pytest.mark.parametrize("shape", [(2,), (300,), (5, 4), (48, 37), (12, 9, 14)])
@pytest.mark.parametrize("k", [15, 1.5, 0.8])
def test_a_source_agrees_with_a_direct_solve(shape, k):
    a = 1e-22 * weibull_field(shape, k if len(shape) > 1 else 2 * k)
    f = np.random.default_rng(1).normal(1, size=shape)
    found = hpchomog.solve(a, source=f)
    exact = sparse_drops(a, "dirichlet", source=f / max(shape) ** 2)
    energy = np.sum(a * exact**2)
    assert np.sum(a * (gradient(found.pressure) - exact) ** 2) < 1e-8 * energy
    assert np.sum((found.flux + a * exact) ** 2 / a) < 1e-8 * energy
    assert found.energy == pytest.approx(energy * max(shape) ** (2 - len(shape)), rel=1e-8)
    assert not found.pressure.ravel()[held_sites(shape, "dirichlet")].any()


def eliminated(a, f):
    """u for a positive f, by an elimination that subtracts nothing, and so is exact at any contrast."""
    free = ~held_sites(f.shape, "dirichlet")
    links = np.zeros((f.size, f.size))
    np.add.at(links, edge_ends(f.shape), a.ravel())
    links = (links + links.T)[free]
    rows = np.column_stack([links[:, free], links[:, ~free].sum(axis=1), f.ravel()[free]])  # links, ground and load
    for site, row in enumerate(rows):
        row /= row[site + 1 : -1].sum()
        later = site + 1 + np.flatnonzero(rows[site + 1 :, site])
        rows[later] += np.outer(rows[later, site], row)
    u = np.zeros(f.size)
    u[free] = linalg.solve_triangular(-rows[:, :-2], rows[:, -1], unit_diagonal=True)
    return u.reshape(f.shape)


@pytest.mark.parametrize("weak", [1e-15, 1e-24])
def test_sites_that_hold_all_the_energy_do_not_spoil_the_pressure_of_the_rest(weak):
    a = weibull_field((30, 24), 1.5)
    a[0, 9:11, 7] = a[1, 10, 6:8] = weak
    exact = eliminated(a, np.ones((30, 24)) / 30**2)
    assert hpchomog.solve(a, source="constant").pressure == pytest.approx(exact, rel=1e-3)
    a[0, 9:11, 7] = a[1, 10, 6:8] = 1e-40
    with pytest.raises(hpchomog.SolverError, match="below 1e-28"):
        hpchomog.solve(a, source="constant")


def test_every_way_to_give_a_source_has_the_same_coordinates(tmp_path):
    x, y = np.mgrid[:8, :6] / np.array([8, 6])[:, None, None]
    mode = np.sin(np.pi * x) * np.sin(np.pi * y)
    np.save(tmp_path / "f.npy", np.asfortranarray(2 * np.pi**2 * mode, ">f4"))
    eigenvalue = 4 * 64 * (np.sin(np.pi / 16) ** 2 + np.sin(np.pi / 12) ** 2)
    for source in ("Sine", tmp_path / "f.npy", lambda x, y: 2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y)):
        found = hpchomog.solve(np.ones((2, 8, 6)), source=source)
        assert found.pressure == pytest.approx(2 * np.pi**2 / eigenvalue * mode, abs=1e-5)


def test_under_a_source_channels_close_as_sharply_as_in_an_export(tmp_path):
    options = {"size": "40x40", "law": "weibull:scale=1,shape=1.5", "coordination": 3}
    hpchomog.export(hpchomog.forward(**options, realizations=2), format="npy", output=tmp_path / "a.npy")
    found = hpchomog.solve(**options, source=np.zeros((40, 40)))
    assert stacked(found, "conductance") == pytest.approx(np.load(tmp_path / "a.npy"), rel=1e-5, abs=0)


def test_a_source_among_closed_channels_needs_a_way_out():
    a = np.ones((2, 6, 6))
    a[0, 1:3, 3] = a[1, 2, 2:4] = 0
    with pytest.raises(hpchomog.InputError, match=r"cut 1 site off from the faces, such as \[2, 3\]"):
        hpchomog.solve(a, source="constant")
    f = np.pad(np.ones((5, 5)), (1, 0))
    f[2, 3] = 0
    flux = hpchomog.solve(a, source=f).flux
    outflow = sum(along - np.roll(along, 1, axis) for axis, along in enumerate(flux))
    assert 36 * outflow[1:, 1:] == pytest.approx(f[1:, 1:], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "cosine"}, "did you mean 'sine'"),
        ({"source": "absent.npy"}, "absent.npy"),
        ({"source": "objects.npy"}, "pickled"),
        ({"source": "text.csv"}, "not a .npy file"),
        ({"source": np.ones((5, 5))}, r"shape \(4, 4\), not \(5, 5\)"),
        ({"source": [[1, 2], [3]]}, "differ in length"),
        ({"source": np.full((4, 4), 1j)}, "real numbers"),
        ({"source": np.ma.masked_equal(np.eye(4), 1)}, "masked"),
        ({"source": np.diag([1, 1, np.nan, 1])}, r"finite, but at the site \[2, 2\]"),
        ({"source": lambda x: x}, "must take 2 arrays"),
        ({"source": "sine", "boundary": "sealed"}, "leave out --boundary"),
        ({"law": LAW}, "--law is for a lattice that is drawn"),
        ({"conductances": None}, "give a FIELD.npy"),
        ({"conductances": np.ones((2, 4, 1)), "source": "sine"}, "2 sites or more"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("objects.npy", np.full((4, 4), None))
    np.savetxt("text.csv", np.ones((4, 4)))
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.solve(**{"conductances": np.ones((2, 4, 4)), "output": "run.h5"} | options)
    assert not list(tmp_path.glob("run*"))


@pytest.mark.parametrize("change", [{"seed": 1}, {"source": "constant"}, {"source": None}, {"correlation": 1}])
def test_another_solve_is_not_replaced(output, change):
    options = {"size": "6x6", "law": LAW, "boundary": "dirichlet", "source": "sine", "output": output}
    hpchomog.solve(**options)
    assert hpchomog.solve(**options) == hpchomog.load(output)
    with pytest.raises(hpchomog.InputError, match="other inputs"):
        hpchomog.solve(**options | change)


def test_fields_that_their_disk_cannot_take_go_to_the_temporary_folder(output, tmp_path, monkeypatch):
    def write(path, run, write=store.write):
        if path == output:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, run)

    monkeypatch.setattr(store, "write", write)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(hpchomog.Error, match="No space left on device. The run is in") as failure:
        hpchomog.solve([[1.0, 3.0]], boundary="reservoir", output=output)
    (copy,) = tmp_path.glob("hpchomog-rescued-*/run.h5")
    assert failure.value.result.permeability == pytest.approx(1.5)
    assert hpchomog.load(copy).pressure == pytest.approx([2, 0.5])


def test_large_arrays_are_stored_in_pieces_and_read_on_demand(output, monkeypatch):
    monkeypatch.setattr(store, "PIECE", 1000)
    solved = hpchomog.solve(size="31x17", law=LAW, output=output)
    loaded = hpchomog.load(output)
    for name, array in solved.arrays.items():
        assert isinstance(loaded.arrays[name].base, np.memmap) and np.array_equal(loaded.arrays[name], array)
    (image,) = loaded.plot("correctors").axes[1].images
    phi = solved.arrays["corrector_2"]
    assert image.get_array().data == pytest.approx((phi - phi.mean()).T, abs=1e-6)
    with h5py.File(output, "r+") as file:
        file["arrays/corrector_2"][30, 16] += 1e-9
    with pytest.raises(hpchomog.InputError, match="checksum"):
        hpchomog.load(output)


IN_PIECES = "import sys, hpchomog.cli, hpchomog.runs.store as store; store.PIECE = 2000; sys.exit(hpchomog.cli.main())"


@pytest.mark.parametrize(
    "options",
    [{"size": "41x30", "correlation": 2}, pytest.param({"size": "11x6x7", "source": "sine"}, marks=pytest.mark.slow)],
)
def test_a_split_lattice_stores_what_a_whole_one_does(output, options):
    words = [f"--{name}={value}" for name, value in options.items()]
    python("-c", IN_PIECES, "solve", *words, "--law", LAW, "--ranks-per-solve", 3, "--output", output, ranks=3)
    split = hpchomog.load(output)
    whole = hpchomog.solve(**options, law=LAW, output=output)  # so the inputs are the same
    assert split.arrays.keys() == whole.arrays.keys()
    for name, array in whole.arrays.items():
        np.testing.assert_allclose(split.arrays[name], array, atol=1e-3 * np.abs(array).max())
    assert np.mean(stacked(whole, "conductance") * drops(split, 0) ** 2) * split.pressure.ndim == pytest.approx(
        whole.permeability, rel=1e-8
    )


@pytest.mark.slow
def test_a_split_solve_gives_one_message_and_keeps_another_run(output, tmp_path):
    np.save(tmp_path / "a.npy", weibull_field((20, 9), 3))
    np.save(tmp_path / "f.npy", np.where(np.arange(20)[:, None] == 17, np.nan, np.ones(9)))
    words = ("solve", tmp_path / "a.npy", "--ranks-per-solve", 2, "--output", output)
    hpchomog.solve(tmp_path / "a.npy", output=output)
    assert cli_json(*words, ranks=2) == hpchomog.load(output).to_dict()
    before = output.read_bytes()
    for more, message in ((("--source", tmp_path / "f.npy"), "site [17, 1]"), (("--axis", "y"), "other inputs")):
        assert cli(*words, *more, ranks=2, status=2).stderr.count(message) == 1
    assert output.read_bytes() == before
