"""The flow through one lattice or one graph. Start at `corrector.py`, which is the paper's formula.

corrector             K = min over φ of ⟨a (ξ + ∇φ)²⟩, for a batch of fields
source                the flow under a source, and its homogenized limit
settings, limits      which solver serves a lattice, and how large that may be
monitor               when conjugate gradients stop, and their arithmetic
slab, layout          how a lattice is shared between ranks, and laid out in memory
lattice/              the solvers of a regular lattice
graph/                those of any other circuit: pore voxels, grids of cells, networks
stokes/               Stokes flow through pore voxels
petsc/                PETSc's Krylov methods, on our kernels or on a stored matrix
"""
