"""What `hpchomog doctor` finds."""

import platform
from typing import Any

from hpchomog import __version__
from hpchomog.errors import InputError
from hpchomog.parallel import checks, launch


def examine() -> dict[str, Any]:
    """Collective. `problems` is empty for a sound installation and launch."""
    from hpchomog.commands.job import memory_budget
    from hpchomog.solvers import choice, compiler, petsc

    name, _, started = launch.launcher()
    found = {"hpchomog": f"{__version__}, Python {platform.python_version()}", "launcher": f"{name}, {started} started"}
    found["kernel cache"] = compiler.cache_folder() or "none can be written, so every run compiles"
    try:
        comm = checks.world()
    except InputError as error:
        return {"found": found, "problems": [str(error)]}
    budget, sharing = memory_budget(comm)
    found["MPI"] = f"{checks.mpi_version()}, {comm.size} ranks, {sharing} on this node"
    found["memory"] = f"{budget / 1e9:.1f} GB for each rank"
    found["threads"] = f"{(launch.threads_asked() or ('', 1))[1]} for each rank"
    absent = next(filter(None, comm.allgather(choice.petsc_fault())), None)
    mixed = next(filter(None, comm.allgather(checks.mixed_libraries())), None)
    problems = [mixed, checks.oversubscribed(sharing), absent if absent != choice.NOT_INSTALLED else None]
    found["PETSc"] = f"{absent}; the built-in solver serves" if absent else "not usable"
    if not absent and not mixed:
        try:
            petsc.initialize(comm)
            found["PETSc"] = ".".join(map(str, petsc.PETSc.Sys.getVersion()))
            found["PETSc"] += "".join(
                f", {p}" for p in ("hypre", "suitesparse") if petsc.PETSc.Sys.hasExternalPackage(p)
            )
        except InputError as error:
            problems.append(str(error))
    return {"found": found, "problems": list(dict.fromkeys(p for each in comm.allgather(problems) for p in each if p))}
