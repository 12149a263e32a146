"""The algebra of quantities, at their full order.

Every operation is one function of values, which `_pointwise` applies to all that its operands hold: their formulas,
their values at the vertices, the data that they were made from, and the draws of their errors. So nothing is lost on
the way, and `(a * b).vertices` is `a.vertices * b.vertices` whatever rule each has for its vertices.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.core.algebra import duals
from mmf_plugin.core.algebra.duals import Value, plain
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.noise import phases
from mmf_plugin.errors import FieldError
from mmf_plugin.model.quantity import Measured, Quantity, VertexRule

Operation = Callable[..., Value]
"""It takes and gives values with their components first, as formulas have them."""


def constant(domain: Domain, vector: Floats) -> Quantity:
    """The same vector everywhere."""
    at_charts = np.broadcast_to(vector, (1, len(domain.geometry.charts), len(vector)))
    return Quantity(
        domain,
        lambda points: points.position * 0.0 + vector[:, None, None, None],
        continuous=True,
        at_charts=lambda: at_charts,
    )


def add(first: Quantity, second: Quantity) -> Quantity:
    """first + second, for two of a kind. The sum or difference of two phases lies within half a period of zero."""
    if first.shape != second.shape:
        raise FieldError(f"a {first.kind} of shape {first.shape} and a {second.kind} of {second.shape} cannot be added")
    _require_sign("be added to another field", first, second)
    if first.period is None and second.period is None:
        return _weighted_sum([*_terms(first), *_terms(second)])
    total = _pointwise(operator.add, first, second)
    if first.period is None or second.period is None:
        return total.but(period=first.period or second.period)
    if not np.isclose(first.period, second.period, rtol=1e-12, atol=0):
        raise FieldError(f"phases with the periods {first.period:g} and {second.period:g} cannot be added")
    return _centred(total, first.period)


def shift(quantity: Quantity, number: float) -> Quantity:
    """quantity + number. A vector takes only 0, with which Python's `sum` starts."""
    if number == 0:
        return quantity
    if quantity.shape:
        raise FieldError(f"a number cannot be added to a {quantity.kind}; add a field of the same kind")
    return _pointwise(lambda values: values + number, quantity).but(period=quantity.period)


def scale(quantity: Quantity, factor: float) -> Quantity:
    """factor * quantity. What it is known to be, such as the gradient of a phase, is kept."""
    scaled = _weighted_sum([(factor * weight, term) for weight, term in _terms(quantity)])
    if factor == 0:
        return scaled
    return scaled.but(
        period=quantity.period and abs(factor) * quantity.period,
        symmetry=quantity.symmetry,
        tensors=quantity.tensors and scale(quantity.tensors, factor**quantity.symmetry),
        potential=quantity.potential and scale(quantity.potential, factor),
        stream_function=quantity.stream_function and scale(quantity.stream_function, factor),
    )


def multiply(first: Quantity, second: Quantity) -> Quantity:
    """first * second, of which at least one is a scalar."""
    if first.shape and second.shape:
        raise FieldError(f"a {first.kind} can be multiplied only by a number or a scalar field; see .dot and .cross")
    _require_no_period("be multiplied by a field", first, second)
    return _pointwise(operator.mul, first, second).but(symmetry=max(first.symmetry, second.symmetry))


def reciprocal(scalar: Quantity) -> Quantity:
    """1 / scalar, which is infinite where the scalar is zero."""
    if scalar.shape:
        raise FieldError(f"nothing can be divided by a {scalar.kind}, only by a number or a scalar field")
    _require_no_period("be divided by", scalar)

    def inverse(values: Value) -> Value:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values**-1.0

    return _pointwise(inverse, scalar)


def dot(first: Quantity, second: Quantity) -> Quantity:
    """The scalar product of two vectors."""
    _require_vectors("dot", first, second)
    return _pointwise(duals.dot, first, second)


def cross(first: Quantity, second: Quantity) -> Quantity:
    """The vector product of two vectors."""
    _require_vectors("cross", first, second)
    return _pointwise(duals.cross, first, second)


def applied(tensor: Quantity, vector: Quantity) -> Quantity:
    """The sum over j of tensor[i, j] vector[j]."""
    product = _pointwise(
        lambda rows, column: duals.stack([duals.dot(rows[i], column) for i in range(3)]), tensor, vector
    )
    return product.but(measured=None)


def magnitude(quantity: Quantity) -> Quantity:
    """The root of the sum of the squared components."""
    _require_no_period("have a magnitude", quantity)

    def length(values: Value) -> Value:
        return duals.root(sum(values[index] * values[index] for index in np.ndindex(quantity.shape)))

    return _pointwise(length, quantity)


def component(quantity: Quantity, index: int) -> Quantity:
    """One component of a vector, or one row of a tensor."""
    if not quantity.shape:
        raise FieldError("a scalar has no components")
    _require_sign("be split into components", quantity)
    if not -quantity.shape[0] <= index < quantity.shape[0]:
        raise IndexError(f"the field has {quantity.shape[0]} components, so there is no component {index}")
    return _pointwise(lambda values: values[index], quantity)


def mean(series: Quantity) -> Quantity:
    """The mean over the steps, where all of them have data. That of phases is taken on the circle."""
    if series.steps is None:
        raise FieldError("only a time series has a mean over its steps; for that over the surface, use .integral()")
    _require_sign("be averaged", series)
    steps = list(map(series.but(poses=None).during, range(series.step_count)))
    if (period := series.period) is None:
        return _weighted_sum([(1 / len(steps), step) for step in steps]).but(terms=())
    rate = 2 * np.pi / period

    def mean_angle(*angles: Value) -> Value:
        cosines, sines = zip(*(duals.on_circle(rate * angle) for angle in angles), strict=True)
        return duals.angle(sum(cosines), sum(sines)) * (1 / rate)

    return _centred(_pointwise(mean_angle, *steps), period)


def _require_sign(action: str, *operands: Quantity) -> None:
    if any(operand.symmetry > 1 for operand in operands):
        raise FieldError(f"a line or cross field has no sign, so it cannot {action}")


def _require_no_period(action: str, *operands: Quantity) -> None:
    if any(operand.period for operand in operands):
        raise FieldError(f"a phase is known only up to its period, so it cannot {action}; use its .vertices")


def _require_vectors(product: str, first: Quantity, second: Quantity) -> None:
    if first.shape != (3,) or second.shape != (3,):
        raise FieldError(f"{product} takes two 3D vectors, not the shapes {first.shape} and {second.shape}")
    _require_sign(f"be in a {product} product", first, second)


def _terms(quantity: Quantity) -> Sequence[tuple[float, Quantity]]:
    return quantity.terms or [(1.0, quantity)]


def _weighted_sum(terms: Sequence[tuple[float, Quantity]]) -> Quantity:
    def total(*values: Value) -> Value:
        return reduce(operator.add, (weight * value for (weight, _), value in zip(terms, values, strict=True)))

    combined = _pointwise(total, *(term for _, term in terms))
    return combined.but(terms=tuple(terms), is_gradient=all(term.is_gradient for _, term in terms))


def _centred(phase: Quantity, period: float) -> Quantity:
    """A phase less its whole periods."""
    centred = _pointwise(lambda values: values - period * np.rint(plain(values) / period), phase)
    return centred.but(formula=phases.wrapped(phase.formula, period, 0), period=period)


def _pointwise(operation: Operation, *operands: Quantity) -> Quantity:
    """A quantity with the steps of the first series and all the operands' gaps. A steady one serves for every step."""
    domain = operands[0].domain
    if not all(domain.same_surface(operand.domain) for operand in operands):
        raise FieldError(
            "these fields are on different surfaces; compute both on one mesh with the same order and options, "
            "or combine their .vertices"
        )
    operands = tuple(operand.on(domain) for operand in operands)
    series = [operand.steps for operand in operands if operand.steps is not None]
    if len(lengths := set(map(len, series))) > 1:
        raise FieldError(f"series of {min(lengths)} and {max(lengths)} steps cannot be combined; slice the longer")
    with_gaps = {id(operand.gaps): operand.gaps for operand in operands if operand.gaps is not None}
    gaps = reduce(Gaps.__or__, with_gaps.values()).repeated(max(lengths, default=1)) if with_gaps else None

    def on_tables(*tables: Floats) -> Floats:
        """The operation on (steps, rows, components...) arrays."""
        return np.moveaxis(operation(*(np.moveaxis(table, (0, 1), (-2, -1)) for table in tables)), (-2, -1), (0, 1))

    def at_charts() -> Floats:
        return on_tables(*(operand.values_at_charts() for operand in operands))

    def deviations() -> Floats:
        exact = [operand.vertices() for operand in operands]
        drawn = [operand.deviations() if operand.deviations else None for operand in operands]
        count = len(next(draws for draws in drawn if draws is not None))
        trials = (
            [at if draws is None else at + draws[k] for at, draws in zip(exact, drawn, strict=True)]
            for k in range(count)
        )
        return np.array([on_tables(*trial) for trial in trials]) - on_tables(*exact)

    on_vertices = all(operand.on_vertices for operand in operands)
    places = {operand.measured.on for operand in operands if operand.measured} if on_vertices else set()
    on: Location = "vertices" if "vertices" in places else "faces"
    breaks = [operand.breaks for operand in operands if operand.breaks is not None]
    fits = [operand.lowered for operand in operands if operand.lowered]
    return Quantity(
        domain,
        shared(lambda points: operation(*(operand.formula(points) for operand in operands))),
        series[0] if series else None,
        gaps,
        breaks=np.broadcast_to(reduce(operator.or_, breaks), (max(lengths, default=1), len(domain.mesh.faces)))
        if breaks
        else None,
        poses=next((operand.poses for operand in operands if operand.poses), None),
        on_vertices=on_vertices,
        vertex_rule=VertexRule(on_tables, operands),
        continuous=all(operand.continuous for operand in operands),
        at_charts=cache(at_charts) if places or all(operand.at_charts for operand in operands) else None,
        lowered=(lambda: np.any([lowered() for lowered in fits], axis=0)) if fits else None,
        measured=Measured(on, lambda: on_tables(*(each.values_on(on) for each in operands))) if places else None,
        deviations=cache(deviations) if on_vertices and any(operand.deviations for operand in operands) else None,
    )
