"""The corrector problem on one lattice: K = min over φ of ⟨a (e_i + ∇φ)²⟩. Start at `corrector.Corrector`.

corrector, choice, settings, limits    the way in
exact/                                 chains and tiny lattices
krylov/                                all others; `iterative.py` leads
petsc/                                 PETSc in place of our own conjugate gradients
preconditioners/, monitor, vectors     what makes them converge, and when they have
graph/                                 circuits that are no whole lattice: pore voxels, networks; `solver.py` leads
stencil/                               the arrays and kernels under the lattice's solvers
"""
