"""Which variable goes in which cell of a figure. A filter's figure follows from the outputs that it declares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mmf_plugin.filters.operators.diffusion import Spectrum
from mmf_plugin.viewer.figures.offers import Offer
from mmf_plugin.viewer.figures.subject import FilterRun
from mmf_plugin.viewer.figures.variables import Variable

COLUMNS = 4


@dataclass(frozen=True)
class Cell:
    """The plan of one tile. One with no variable is a chart, the surface or its order."""

    title: str
    variable: Variable | None = None
    second_axis: Variable | None = None
    """With `variable`, the two tangent vectors of a moving frame."""
    is_main: bool = False
    """Whether it is what the figure is of, and so what plain `limits=` and `units=` are for."""
    part_of: FilterRun | None = None
    also: Variable | None = None
    """Another variable by whose name it is known: the input that it stands for, or its own length."""
    note: str = ""
    spectrum: Spectrum | None = None


Rows: TypeAlias = list[list[Cell | None]]


def rows_of(chosen: Sequence[Offer]) -> Rows:
    """Each filter's figure in rows of its own, and then the single tiles."""
    rows = [row for offer in chosen if offer.run for row in _rows_of_run(offer.run)]
    singles = [Cell(offer.name, offer.variable, is_main=True) for offer in chosen if not offer.run]
    return rows + _wrapped(singles, COLUMNS)


def _rows_of_run(run: FilterRun) -> Rows:
    """The input and the outputs in one row if they fit, or else a row each for vectors and scalars.

    Standard errors go below, each under its own output where there is room.
    """
    if run.gallery:
        eigenvalues = getattr(run.result, "eigenvalues", ())  # the stored modes have none
        notes = {number: f"eigenvalue {value:.4g}" for number, value in enumerate(eigenvalues)}
        modes = [Cell(f"Mode {k}", mode, is_main=True, note=notes.get(k, "")) for k, mode in run.gallery.items()]
        return _wrapped(modes, COLUMNS)
    outputs = [Cell("Energy above each scale", spectrum=run.spectrum)] if run.spectrum else _output_cells(run)
    errors = [cell for cell in outputs if cell.variable and cell.variable.meaning.error_of]
    values = [cell for cell in outputs if cell not in errors]
    inputs = []
    if run.analysed is not None:
        title = run.filter.input_as.title if run.filter.input_as else run.analysed.name
        inputs = [Cell(title, run.analysed, is_main=run.spectrum is not None, also=run.input)]
    if len(inputs) + len(outputs) < COLUMNS or (not errors and len(inputs) + len(outputs) == COLUMNS):
        return [[*inputs, *values, *errors]]
    width = COLUMNS - len(inputs)
    if len(values) > width:
        vectors = [cell for cell in values if cell.variable and cell.variable.is_vector]
        scalars = [cell for cell in values if cell not in vectors]
        rows = _wrapped(vectors, width) + _wrapped(scalars, width) if inputs else _wrapped(values, COLUMNS - 1)
    else:
        rows = _wrapped(values, width)
    rows += _wrapped(errors, width)
    if inputs:
        rows = [[inputs[0] if number == 0 else None, *row] for number, row in enumerate(rows)]
    return rows


def _output_cells(run: FilterRun) -> list[Cell]:
    """A cell for each output, but none for the length of a vector, and for labels only if there is nothing else."""
    variables = list(run.outputs.values())
    lengths = {each.meaning.length_of: each for each in variables if each.meaning.length_of in run.outputs}
    shown = [each for each in variables if each.meaning.kind != "label" and each not in lengths.values()] or variables
    axes = [each for each in shown if each.is_vector and not each.meaning.on_vertices][:3]
    cells = []
    if len(axes) > 1:  # a frame's third vector is the normal
        cells.append(Cell(f"{axes[0].meaning.title} and {axes[1].meaning.title}", axes[0], axes[1]))
        shown = [each for each in shown if each not in axes]
    for variable in shown:
        meaning = variable.meaning
        part_of = run if meaning.is_part else None
        length = lengths.get(meaning.member)
        cells.append(Cell(meaning.title, variable, is_main=variable is shown[0], part_of=part_of, also=length))
    return cells


def _wrapped(cells: Sequence[Cell], width: int) -> Rows:
    return [[*cells[start : start + width]] for start in range(0, len(cells), width)]
