"""Reads the formats of earlier releases as the present one."""

import io
import json
import math
from typing import BinaryIO

from numpy import ndarray as Array

from hpchomog.estimators.statistic import student_95
from hpchomog.model import law_text
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import FreeForm, Law
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.rock import Model
from hpchomog.runs import Json

HDF5_START = b"\x89HDF\r\n\x1a\n"
WRITING_FLAG = 11  # the byte of the superblock that says "open for writing"
MODEL_BEFORE_VERSION_4: Json = {  # the keys that a model may lack
    "axis": 0,
    "quantity": "radius",
    "axis_laws": [],
    "axis_correlations": [],
    "sampler": None,
    "geometry": "tubes",
    "tail": None,
    "cell": None,
    "data_unit": "",
    "measured_porosity": None,
}


def with_matching_checksum(stream: BinaryIO) -> BinaryIO:
    """A copy in memory of a file that release 1.0 or 1.1 wrote on an HDF5 below 2.0.

    They stored the image of an open file, in which HDF5 clears the flag and keeps the superblock's old checksum.
    """
    stream.seek(0)
    if stream.read(len(HDF5_START)) != HDF5_START:
        raise ValueError("it is not an HDF5 file")
    stream.seek(0)
    copy = io.BytesIO(stream.read())
    copy.seek(WRITING_FLAG)
    copy.write(b"\x01")
    return copy


def upgraded(version: int, texts: Json, arrays: dict[str, Array]) -> Json:
    """The JSON texts of a run, as the present version has them."""
    if version < 2:
        texts = _from_version_1(texts, arrays)
    if version < 4:
        texts = _from_version_3(texts)
    return texts


def _from_version_3(texts: Json) -> Json:
    """Its `limit` had no interval."""
    tasks = [_task_of_version_3(task) for task in texts["tasks"]]
    if "model" in texts:
        texts = texts | {"model": MODEL_BEFORE_VERSION_4 | texts["model"]}
    if "models" in texts:
        texts = texts | {"models": {name: MODEL_BEFORE_VERSION_4 | model for name, model in texts["models"].items()}}
    result = texts["result"]
    if found := result.get("limit"):
        half_width = student_95(math.inf) * found["stderr"] + found["systematic"]
        result = result | {
            "limit": found | {"interval95": [max(found["value"] - half_width, 0), found["value"] + half_width]}
        }
    return texts | {"tasks": tasks, "result": result, "inputs": _inputs_of_version_3(texts["inputs"])}


def _inputs_of_version_3(inputs: Json) -> Json:
    """They were null or absent at their defaults, and the options were not kept as they were typed."""
    defaults: Json = {}
    if "size" in inputs:
        defaults = {"axis": [0] * len(inputs["size"]), "matrix": False, "quantity": "radius", "geometry": "tubes"}
    if inputs["command"] == "fit":
        defaults |= {"objective": "moments", "noise": 0.0, "rock_types": 1}
    given = {name: value for name, value in inputs.items() if value is not None}
    options = {name: json.dumps(value) for name, value in given.items() if name != "command"}
    return defaults | given | {"options": options}


def _task_of_version_3(task: Json) -> Json:
    """Keys were absent at their defaults. Its `weighted` had other rows, which are kept but serve no more."""
    task = {"label": "", "tolerance": 0.0, "noise_size": task["size"]} | task
    task["parameters"] = task["parameters"] | {CORRELATION: task.pop("correlation")}
    return task | {"estimator": "weighted, one draw"} if task["estimator"] == "weighted" else task


def _from_version_1(texts: Json, arrays: dict[str, Array]) -> Json:
    """Version 1 has no `model`, and its results lack some keys."""
    if texts["command"] == "solve":
        return texts
    inputs = texts["inputs"]
    result = texts["result"]
    spacing = inputs["spacing"]
    model = Model(
        medium=Medium(_law(inputs, result, arrays), (result["correlation"] or 0) / (spacing or 1)),
        spacing=spacing,
        lattice=Lattice(tuple(inputs["size"][0]), inputs["boundary"][0]),
        compute_size=inputs["compute_size"],
        lengths=tuple(name for name, value in law_text.parameters_in(result["law"]).items() if value.endswith("um")),
    )
    added: Json = {"porosity": model.porosity, "coordination": model.coordination}
    if texts["command"] == "forward":
        added["observables"] = {name: result[name] for name in ("mean", "relvar", "formation_factor") if result[name]}
    return texts | {"model": model.to_record(), "result": result | added}


def _law(inputs: Json, result: Json, arrays: dict[str, Array]) -> Law:
    """Fitted parameters were kept in full, the others to six digits, and a law without a name only as quantiles."""
    text = inputs["law"][0]
    parameters = {name: float(value) for name, value in law_text.parameters_in(text).items()}
    parameters |= {name: found["value"] for name, found in result.get("parameters", {}).items() if name != CORRELATION}
    try:
        return law_text.from_record({"family": text.partition(":")[0], "parameters": parameters})
    except KeyError:
        return FreeForm(arrays["g"], arrays["radii"])
