"""The corrector problem on one lattice: K = min over φ of ⟨a (e_1 + ∇φ)²⟩. Start at `corrector.Corrector`.

corrector
  series                      chains, in closed form
  direct                      tiny lattices, eight at a time: factors, lanes
  iterative                   all others: contrast, methods, krylov or petsc, monitor, edges
    reduced                   the system on the red sites: layout, level, stencil
      multigrid               its preconditioners; on a split lattice with agglomeration
      forest                  builds on spanning
      cholesky                builds on elimination; on a split lattice, split_cholesky
    windowed                  fields whose strongest edges dwarf K
"""
