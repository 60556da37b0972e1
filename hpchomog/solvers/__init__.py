"""The corrector problem on one lattice: K = min over φ of ⟨a (e_i + ∇φ)²⟩. Start at `corrector.Corrector`.

corrector, choice, settings, limits    the way in
exact/                                 chains and tiny lattices
krylov/                                all others; `iterative.py` leads
petsc/                                 PETSc in place of our own conjugate gradients
multigrid/, preconditioners/           what makes them converge, at moderate and at any contrast
monitor, vectors                       when they have, and their arithmetic
graph/                                 circuits that are no whole lattice: pore voxels, networks; `solver.py` leads
stencil/                               the arrays and kernels under the lattice's solvers
"""
