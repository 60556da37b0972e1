"""The corrector problem on one lattice: K = min over φ of ⟨a (e_1 + ∇φ)²⟩. Start at `corrector.Corrector`.

corrector
  series                      chains, in closed form
  direct                      tiny lattices, eight at a time: factors, lanes
  iterative                   all others: contrast, krylov or petsc, monitor, edges
    reduced                   the system on the red sites: level, stencil
      multigrid, cholesky     its preconditioners; cholesky builds on elimination
    windowed                  fields whose strongest edges dwarf K
"""
