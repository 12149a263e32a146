"""The colour scale of each variable in a figure.

Ranges come from surveys, which are arrays of (steps, places of equal area, components...). Variables in the same
unit share a scale. One that is only rounding or discretisation error gets a scale on which it stays blank.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.subject import Subject
from mmf_plugin.viewer.figures.tiles import Scale
from mmf_plugin.viewer.figures.variables import MOST_LABELS, Variable

OUTLIERS = 0.02
"""The share of the area that may lie beyond a range, so that a few wild values do not wash it out."""
_WEAK = 0.2
"""A variable gets a scale of its own below this share of the largest in its unit."""
_LOST = 0.02
"""The same, if the largest is the same output of another run. Those are put side by side to be compared."""
_TRACE = 0.005
"""A potential below this share of what its field could give is only error."""


class Scales:
    """The scales of one step of a subject, or with `step=None` those that serve all its steps."""

    def __init__(self, subject: Subject, sampled: SampledSurface, step: int | None) -> None:
        self._subject = subject
        self._sampled = sampled
        self._step = step
        self._surveys: dict[tuple[Variable, int | None], Floats] = {}
        self._sizes: dict[Variable, float] = {}

    def shared(self, variables: Sequence[Variable]) -> tuple[dict[Variable, Scale], list[Variable]]:
        """The scale of each variable, and those that are too weak to share the scale of their unit."""
        by_unit: dict[Hashable, list[Variable]] = {}
        for variable in variables:
            by_unit.setdefault(self.unit(variable), []).append(variable)
        scales: dict[Variable, Scale] = {}
        weak: list[Variable] = []
        for alike in by_unit.values():
            apart = self._too_weak(alike)
            together = [variable for variable in alike if variable not in apart]
            for group in filter(None, [together, *([variable] for variable in apart)]):
                scales |= dict.fromkeys(group, self._scale(group))
            if self._palette(alike[0]) != "plain":
                weak += apart
        return {variable: scales[variable] for variable in variables}, weak

    def unit(self, variable: Variable) -> Hashable:
        """Something that is equal for variables that are measured alike."""
        meaning = variable.meaning
        run = self._subject.run_of(variable)
        if run is not None and meaning.error_of in run.outputs:
            return self.unit_of_error(run.outputs[meaning.error_of])
        is_like_input = (meaning.length_power, meaning.input_power, meaning.signed) == (0, 1, False)
        if run is not None and not (is_like_input and run.filter.takes):
            is_vector = variable.is_vector and meaning.input_power >= 0  # a velocity is coloured by its speed
            return run.filter.name, is_vector, meaning.signed, meaning.length_power, variable.period
        if run is not None and run.input is not None and run.input.is_vector == variable.is_vector:
            return self.unit(run.input)
        if variable.is_vector:
            return "vector"
        last_word = (re.findall(r"[^\W\d_]+", variable.name.lower()) or [""])[-1]
        return "time" if meaning.contours and not meaning.signed else last_word, meaning.signed, variable.period

    def unit_of_error(self, variable: Variable) -> Hashable:
        """The same for a variable's standard error, which is kept off the variable's own scale."""
        return "error", self.unit(variable)

    def size(self, variable: Variable) -> float:
        """The top of the scale that a variable would have alone."""
        if variable not in self._sizes:
            rounding = variable.rounding(self._sampled, self._step or 0) if variable.symmetry == 1 else 0
            self._sizes[variable] = max(self._top(variable), self._floor(variable), 1e5 * rounding)
        return self._sizes[variable]

    def constant_length(self, variable: Variable) -> float:
        """The length of a field of directions, which colours would tell nothing about; or else 0."""
        run = self._subject.run_of(variable)
        if not variable.is_vector or (variable.symmetry == 1 and (run is None or run.filter.takes)):
            return 0.0
        lengths = np.linalg.norm(self._survey(variable), axis=-1)
        lengths = lengths[np.isfinite(lengths)]
        usual = float(np.median(lengths)) if len(lengths) else 0.0
        return usual if usual and np.mean(np.abs(lengths / usual - 1) < 0.02) > 0.9 else 0.0

    def _scale(self, variables: Sequence[Variable]) -> Scale:
        label = self.label(variables)
        palette = self._palette(variables[0])
        if palette == "phase":
            return Scale(label, palette, 0, variables[0].period or 1)
        if palette == "plain":
            return _plain(label, np.concatenate([self._survey(variable).ravel() for variable in variables]))
        real = [variable for variable in variables if not self._is_trace(variable)]
        high = _rounded_up(max(map(self.size, real or variables)))
        return Scale(label, palette, -high if palette == "signed" else 0, high)

    def _palette(self, variable: Variable) -> str:
        meaning = variable.meaning
        if meaning.error_of:
            return "error"
        if meaning.input_power < 0 and not meaning.signed:  # the slow places are the finding, so they are not pale
            return "speed"
        if variable.is_vector:
            return "size"
        return "phase" if variable.period else "signed" if meaning.signed else "plain"

    def label(self, variables: Sequence[Variable]) -> str:
        """What a bar measures: the variables' titles, or the words that most of them have in common."""
        first = variables[0]
        if first.meaning.error_of:
            return "Standard error"
        if first.is_vector:
            outputs = run.outputs.values() if (run := self._subject.run_of(first)) else ()
            lengths = [each.meaning.title for each in outputs if each.meaning.length_of == first.meaning.member]
            return lengths[0] if lengths else "Magnitude" if len(variables) > 1 else f"Magnitude of {first.name}"
        titles = list(dict.fromkeys(v.name if v.meaning.kind == "as input" else v.meaning.title for v in variables))
        words = Counter(word for title in titles for word in dict.fromkeys(re.findall(r"[^\W\d_]{3,}", title.lower())))
        most = max(words.values(), default=0)
        if most > max(1, len(titles) / 2):
            common = " ".join(word for word, count in words.items() if count == most)
            return common.capitalize() if titles[0][0].isupper() else common
        return ", ".join(titles)

    def _too_weak(self, alike: Sequence[Variable]) -> list[Variable]:
        """Those that would be lost on a common scale, as the divergent part of real winds is."""
        if len(alike) == 1 or self._palette(alike[0]) == "phase":
            return []
        if self._palette(alike[0]) == "plain":
            whole = _spread(np.concatenate([self._survey(variable).ravel() for variable in alike]))
            return [variable for variable in alike if _spread(self._survey(variable)) < _WEAK * whole]
        real = [variable for variable in alike if not self._is_trace(variable)]
        largest = max(real or alike, key=self.size)

        def is_weak(variable: Variable) -> bool:
            share = _LOST if variable.meaning.member == largest.meaning.member else _WEAK
            return self.size(variable) < share * self.size(largest)

        return list(filter(is_weak, real))

    def _floor(self, variable: Variable) -> float:
        """The least top for the scale of a filter's output, which keeps it blank if it is only error.

        Integrating damps errors, so a potential is believed down to a trace. A derivative is not.
        """
        if variable.meaning.length_power > 0 and not self._is_trace(variable):
            return 0.0
        is_part_of_input = variable.is_vector and variable.meaning.length_power == 0
        return self._expected(variable) * (
            0.5 if is_part_of_input else 0.1 if variable.meaning.length_power < 0 else 0.2
        )

    def _is_trace(self, variable: Variable) -> bool:
        return variable.meaning.length_power > 0 and self._top(variable) < _TRACE * self._expected(variable)

    def _expected(self, variable: Variable) -> float:
        """The size that an output could well have, going by the filter's other outputs and by its input.

        A field of size s on a surface of radius r gives outputs of size s * r ** length_power.
        """
        meaning = variable.meaning
        run = self._subject.run_of(variable)
        if run is None or meaning.error_of or meaning.input_power < 0:
            return 0.0
        conversion = self._sampled.radius**meaning.length_power
        sizes = [0.0]
        for other in run.outputs.values():
            if other.meaning.error_of or other.meaning.kind == "label":
                continue
            if (other.is_vector, other.meaning.length_power) == (variable.is_vector, meaning.length_power):
                sizes.append(self._top(other))
            elif other.is_vector and other.meaning.length_power == 0 and other.meaning.input_power != 0:
                sizes.append(self._top(other) * conversion)
        if run.filter.least_steps > 1:  # a rate goes with the unit of the times, of which the mesh tells nothing
            return max(sizes)
        if meaning.input_power == 0:
            sizes.append(conversion)
        elif run.input is not None and not run.parts:
            top = self._top(run.input)
            varying = top if run.input.is_vector else max(_spread(self._survey(run.input)), 1e-6 * top)
            sizes.append(0.2 * varying * conversion)  # it counts for less, as it may have been smoothed or normalised
        return max(sizes)

    def _top(self, variable: Variable) -> float:
        """The size of a variable. A step in which a series has died away stays blank."""
        own = _top(self._survey(variable))
        return max(own, 1e-3 * _top(self._survey(variable, all_steps=True))) if variable.steps > 1 else own

    def _survey(self, variable: Variable, all_steps: bool = False) -> Floats:
        step = 0 if variable.steps == 1 else None if all_steps else self._step
        if (variable, step) not in self._surveys:
            places = self._sampled.survey(2_000 if step is None else 10_000)
            self._surveys[variable, step] = variable.survey(self._sampled, places, step)
        return self._surveys[variable, step]


def _top(survey: Floats) -> float:
    """The size that covers all but the outliers, leaving out any area in which there is only rounding."""
    tops = [0.0]
    for step in survey:
        is_scalar = step.ndim == 1
        sizes = np.abs(step) if is_scalar else np.linalg.norm(step, axis=1)
        sizes = sizes[sizes > 1e-12 * np.nanmax(sizes, initial=0)]
        if len(sizes):
            usual, most = np.quantile(sizes, [1 - OUTLIERS, 1])
            tops.append(float(most if is_scalar and most < 1.6 * usual else usual))  # a smooth peak is no outlier
    return max(tops)


def _spread(survey: Floats) -> float:
    known = survey[np.isfinite(survey)]
    return float(np.ptp(known)) if len(known) else 0.0


def _plain(label: str, survey: Floats) -> Scale:
    """The scale for a scalar of which nothing is known."""
    known = survey[np.isfinite(survey)]
    if not len(known):
        return Scale(label, "plain", 0, 1)
    if (known == np.rint(known)).all() and np.ptp(known) < MOST_LABELS:
        return Scale(label, "plain", known.min(), known.max(), whole=True)
    least, low, high, most = np.quantile(known, [0, OUTLIERS / 2, 1 - OUTLIERS / 2, 1])
    if most - least < 1.5 * (high - low) or high - low <= 1e-9 * abs(high):
        low, high = least, most
    if high - low <= 1e-9 * abs(high):
        return Scale(label, "plain", high, high)
    step = 10 ** np.floor(np.log10((high - low) / 5))
    return Scale(label, "plain", step * np.floor(low / step + 0.01), step * np.ceil(high / step - 0.01))


def _rounded_up(size: float) -> float:
    """The next number with two significant digits, or 1 for a variable that is zero throughout."""
    if size <= 0:
        return 1.0
    step = 10 ** np.floor(np.log10(size) - 1)
    return float(step * np.ceil(size / step - 1e-6))
