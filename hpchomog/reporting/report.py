"""A stored run as one self-contained HTML page, with its figures as files beside it."""

import base64
import io
import json
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from hpchomog.errors import InputError, unknown
from hpchomog.reporting import field_figures, figures, summary
from hpchomog.results import FitResult, SampledResult, SolveResult
from hpchomog.storage import store

MARK = "hpchomog report"  # in every file written, so that no other is ever replaced
HEAD = f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="{MARK}">\n'
STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.hspace": 0.08,
    "figure.constrained_layout.wspace": 0.08,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}
CSS = """
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 62em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2em 1.5em .2em 0; border-bottom: 1px solid #ddd }
th { white-space: nowrap } td { white-space: pre-wrap }
figure { margin: 2em 0 } img { max-width: 100%; zoom: .66 } figcaption { color: #555 }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5em 1em }
"""
CAPTIONS = {
    "distributions": "The law of the channel radii, and the permeabilities of samples. A tick marks a single sample.",
    "observations": "Each observation beside its prediction. Whiskers are two Monte Carlo standard errors.",
    "confidence": "Draws of the unknowns that could have given these observations. Where the data set no bound, "
    "the draws stop at the end of the search.",
    "newton": "The points that the optimiser accepted, and their misfit F. A change in the realizations changes F.",
    "pressure": "The pressure at each site, and its departure from that in a uniform lattice.",
    "flux": "The conductance of each site's edge along the flow, and the flux through the edges that start there.",
}


def write_report(path: Path, output: str | None = None, format: str = "png") -> dict[str, Any]:
    """Returns the names of the page and of the figure files."""
    if format not in ("png", "pdf"):
        raise unknown("format", format, ("png", "pdf"))
    run = store.read(path)
    page = path.with_suffix(".html") if output is None else Path(output)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output names the page, so it must end with .html, not {output!r}")
    files, images = {}, {}
    with style.context(["default", STYLE]):  # a user's matplotlibrc may ask for TeX, or for a dark page
        for name, figure in draw(run).items():
            images[name] = _render(figure, "png")
            content = images[name] if format == "png" else _render(figure, format)
            files[page.with_name(f"{page.stem}-{name}.{format}")] = content
    written = {"page": str(page), "figures": list(map(str, files))}
    files[page] = "\n".join(_page(path.name, run, images)).encode(errors="replace")
    try:
        for target in files:
            if target.exists() and not _replaceable(target):
                raise InputError(f"{target} exists and is not part of a report; move it, or choose another --output")
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another --output") from None
    return written


def draw(run: store.Run) -> dict[str, Figure]:
    """The figures for which the run has data, by name."""
    result = run.result
    if isinstance(result, SolveResult):
        return {"pressure": field_figures.pressure(result), "flux": field_figures.flux(result)}
    assert isinstance(result, SampledResult)
    found: dict[str, Figure | None] = {"distributions": figures.distributions(result, run.inputs)}
    if isinstance(result, FitResult):
        found |= {make.__name__: make(result) for make in (figures.observations, figures.confidence, figures.newton)}
    return {name: figure for name, figure in found.items() if figure}


def _render(figure: Figure, format: str) -> bytes:
    stream = io.BytesIO()
    metadata = {"Software": MARK} if format == "png" else {"Creator": MARK, "CreationDate": None}
    figure.savefig(stream, format=format, dpi=150 if format == "png" else 300, metadata=metadata, bbox_inches="tight")
    return stream.getvalue()


def _replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        start = stream.read(1024)
        if start.startswith(b"%PDF"):
            return f"/Creator ({MARK})".encode() in start + stream.read()
    return not start or start.startswith(HEAD.encode()) or (start.startswith(b"\x89PNG") and MARK.encode() in start)


def _table(rows: Iterable[Iterable[Any]], header: Iterable[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    for label, *cells in rows:
        lines.append(f"<th>{escape(str(label))}</th>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells))
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines if line) + "</table>"


def _history(result: FitResult) -> str:
    units = {name: summary.length_unit(result.law, name) for name in result.parameters}
    rows = (
        [number, *(f"{step.parameters[name] * factor:.6g}{unit}" for name, (factor, unit) in units.items())]
        + [f"{step.objective:.3g}", f"{step.realizations:,}"]
        for number, step in enumerate(result.history)
    )
    return _table(rows, ["step", *units, "objective F", "realizations"])


def _page(name: str, run: store.Run, images: dict[str, bytes]) -> Iterator[str]:
    result, title = run.result, escape(f"hpchomog {run.inputs['command']}: {name}")
    yield f'{HEAD}<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}</title>\n<style>{CSS}</style>\n</head>\n<body>\n<h1>{title}</h1>"
    rows, alerts = summary.rows(result), ("warning", "unfinished")
    notices = [row for row in rows if row[0] in alerts]
    if isinstance(result, FitResult) and result.complete and not result.converged:
        notices.insert(0, ("no fit", result.reason))
    for label, text in notices:
        yield f'<p class="warning"><b>{label.capitalize()}:</b> {escape(text)}</p>'
    yield "<h2>Summary</h2>\n" + _table(row for row in rows if row[0] not in alerts)
    yield "<h2>Figures</h2>"
    for figure, image in images.items():
        yield f'<figure><img alt="{figure}" src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        yield f"<figcaption>{CAPTIONS[figure]}</figcaption></figure>"
    if isinstance(result, FitResult) and result.history:
        yield "<h2>Newton history</h2>\n" + _history(result)
    yield "<h2>Inputs</h2>\n<p>As stored: in SI or lattice units, and the correlation length in spacings.</p>"
    # After the law's text come quantiles, which serve only to recognise a checkpoint.
    inputs = {key: value[0] if key == "law" else value for key, value in run.inputs.items()}
    yield _table((key, value if isinstance(value, str) else json.dumps(value)) for key, value in inputs.items())
    yield "<h2>Versions</h2>\n" + _table(run.versions.items())
    yield "</body>\n</html>\n"
