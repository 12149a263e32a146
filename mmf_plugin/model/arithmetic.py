"""Sums and products of quantities, at their full order.

The result's values at the vertices are the same sum or product of its operands' values there, so that
`(a * b).vertices` is `a.vertices * b.vertices` whatever rule each has for its vertices.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.errors import FieldError
from mmf_plugin.model.quantity import Quantity, VertexRule


def moved_to_same_surface(quantity: Quantity, other: Quantity) -> Quantity:
    """`quantity` on the domain of `other`. One mesh may have two equal domains, once the cache has let one go."""
    if quantity.domain is other.domain:
        return quantity
    if not quantity.domain.same_surface(other.domain):
        raise FieldError(
            "these fields are on different surfaces; compute both on one mesh with the same order and options, "
            "or combine their .vertices"
        )
    return quantity.but(domain=other.domain)


def add(first: Quantity, second: Quantity) -> Quantity:
    """first + second, for two of a kind."""
    second = moved_to_same_surface(second, first)
    if first.shape != second.shape:
        raise FieldError(f"a {first.kind} of shape {first.shape} and a {second.kind} of {second.shape} cannot be added")
    if first.symmetry > 1 or second.symmetry > 1:
        raise FieldError("a line or cross field has no sign, so it cannot be added to another field")
    return _weighted_sum([*_terms(first), *_terms(second)])


def shift(quantity: Quantity, number: float) -> Quantity:
    """quantity + number. A vector takes only 0, with which Python's `sum` starts."""
    if number == 0:
        return quantity
    if quantity.shape:
        raise FieldError(f"a number cannot be added to a {quantity.kind}; add a field of the same kind")
    shifted = _combined([quantity], lambda points: quantity.formula(points) + number, lambda values: values + number)
    return shifted.but(period=quantity.period)


def scale(quantity: Quantity, factor: float) -> Quantity:
    """factor * quantity. What it is known to be, such as the gradient of a phase, is kept."""
    scaled = _weighted_sum([(factor * weight, term) for weight, term in _terms(quantity)])
    if factor == 0:
        return scaled
    return scaled.but(
        period=quantity.period and abs(factor) * quantity.period,
        symmetry=quantity.symmetry,
        potential=quantity.potential and scale(quantity.potential, factor),
        stream_function=quantity.stream_function and scale(quantity.stream_function, factor),
    )


def multiply(first: Quantity, second: Quantity) -> Quantity:
    """first * second, of which at least one is a scalar."""
    second = moved_to_same_surface(second, first)
    if first.shape and second.shape:
        raise FieldError(f"a {first.kind} cannot be multiplied by a {second.kind}, only by a number or a scalar field")
    other, scalar = (second, first) if second.shape else (first, second)
    product = _combined(
        [other, scalar],
        lambda points: other.formula(points) * scalar.formula(points),
        lambda values, factors: values * factors.reshape(factors.shape + (1,) * len(other.shape)),
    )
    return product.but(symmetry=other.symmetry)


def reciprocal(scalar: Quantity) -> Quantity:
    """1 / scalar, which is infinite where the scalar is zero."""
    if scalar.shape:
        raise FieldError(f"nothing can be divided by a {scalar.kind}, only by a number or a scalar field")

    def inverse(values: Value) -> Value:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values**-1.0

    return _combined([scalar], lambda points: inverse(scalar.formula(points)), inverse)


def _terms(quantity: Quantity) -> Sequence[tuple[float, Quantity]]:
    return quantity.terms or [(1.0, quantity)]


def _weighted_sum(terms: Sequence[tuple[float, Quantity]]) -> Quantity:
    def total(*values: Value) -> Value:
        return reduce(operator.add, (weight * value for (weight, _), value in zip(terms, values, strict=True)))

    def formula(points: Points) -> Value:
        return reduce(operator.add, (weight * term.formula(points) for weight, term in terms))

    combined = _combined([term for _, term in terms], formula, total)
    return combined.but(terms=tuple(terms), is_gradient=all(term.is_gradient for _, term in terms))


def _combined(operands: Sequence[Quantity], formula: Formula, at_vertices: Callable[..., Floats]) -> Quantity:
    """A quantity that has the steps of its operands and all their gaps. A steady operand serves for every step."""
    lengths = {operand.steps for operand in operands if operand.steps is not None}
    if len(lengths) > 1:
        raise FieldError(f"series of {min(lengths)} and {max(lengths)} steps cannot be combined; slice the longer")
    steps = lengths.pop() if lengths else None
    with_gaps = {id(operand.gaps): operand.gaps for operand in operands if operand.gaps is not None}
    gaps = reduce(operator.or_, with_gaps.values()).repeated(steps or 1) if with_gaps else None
    tables = [operand.at_charts for operand in operands if operand.at_charts is not None]
    is_sampled = len(tables) == len(operands)
    return Quantity(
        operands[0].domain,
        shared(formula),
        steps,
        gaps,
        on_vertices=all(operand.on_vertices for operand in operands),
        vertex_rule=VertexRule(at_vertices, tuple(operands)),
        continuous=all(operand.continuous for operand in operands),
        at_charts=cache(lambda: at_vertices(*(table() for table in tables))) if is_sampled else None,
    )
