"""`--model`: an earlier run supplies what the other options leave out."""

from hpchomog.config.given import Given, as_path
from hpchomog.config.lattice import spacing_of
from hpchomog.config.notes import Notes
from hpchomog.errors import InputError
from hpchomog.model.laws.base import describe
from hpchomog.model.rock import Model
from hpchomog.results.base import Result
from hpchomog.results.fit import FitResult
from hpchomog.results.sampled import SampledResult
from hpchomog.storage import store


def earlier_model(run: object, notes: Notes) -> Model:
    """The model of a result, or of the file that holds one."""
    if isinstance(run, Result):
        result = run
        name = f"an earlier {result.inputs['command']}"
    else:
        path = as_path(run, "--model")
        result = store.read(path).result
        name = path.name
    if not isinstance(result, SampledResult):
        raise InputError(f"{name} is a solve of one given lattice, and has no law; give a run of forward or fit")
    if isinstance(result, FitResult) and not result.converged:
        notes.warn(f"the model is only the last one tried by a fit that has not converged ({name})")
    model = result.model
    notes.sources.append(f"{name}: the model, with {describe(model.medium.law, bool(model.spacing))}")
    return model


def with_defaults(given: Given, model: Model) -> Given:
    """All of the model but its law, as options. A correlation length keeps its metres under another spacing."""
    spacing = spacing_of(given) or model.spacing
    if spacing and not model.spacing and "law" not in given and "radii" not in given:
        raise InputError("the model's radii are in lattice units; leave out --spacing, or give a --law with units")
    rescaling = model.spacing / spacing if spacing and model.spacing else 1.0
    defaults: dict[str, object] = {
        "spacing": f"{model.spacing!r} m" if model.spacing else None,
        "boundary": model.lattice.boundary,
        "correlation": model.medium.correlation * rescaling,
    }
    if "size" not in given:
        defaults["size"] = model.lattice.shape
        defaults["dim"] = model.lattice.dim
        defaults["compute_size"] = model.compute_size
    return given.over(defaults)
