"""The kernel that carries particles through one interval of an unsteady flow.

A particle is a face and its coordinates (r, s) there, and the flow is the rates of r and s as polynomials in each face.
So particles stay on the surface, and it makes no difference whether the surface moves. Steps are classical Runge-Kutta,
and end on the edges that they meet. A particle that both sides push onto an edge slides along it.
"""

import math
from typing import NamedTuple

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.runtime.compiling import bare_kernel, routine

FACE, R, S, TIME, FATE = range(5)
"""The columns of a particle."""
MOVING, AT_BOUNDARY, AT_GAP = range(3)
"""Its fates."""

_STRIDE = 0.2
"""The most of a face that a step may cover at the face's greatest rate. Its error is then 3e-6 of the face at worst."""
_ON_SIDE = 1e-10
"""A particle is on a side within this share of the face. It is well above what the cut of a step leaves."""


class Flow(NamedTuple):
    """The steps round an interval, which may run backwards. Between them the rates are a polynomial in time."""

    times: Floats
    rates: Floats
    """(faces, steps, 2, terms), of (r - 1/3)^i (s - 1/3)^j with i falling, then j."""
    degree: int
    known: Bools
    """(faces, steps): where there is data."""
    passable: Bools
    """The faces that have data at both ends of the interval."""
    pace: Floats
    """The greatest rate in each face."""
    twin: Ints
    feet: Floats
    """For each halfedge, the parameter of its point that is nearest to the opposite corner."""
    leaks: Floats
    """For each halfedge, the rate of the opposite corner's weight up to which a particle follows a rim and stays."""


class _Step(NamedTuple):
    """The Hermite cubic through the ends of a step: its start, and its first, mean and last rates times its length."""

    start: complex
    first: complex
    mean: complex
    last: complex


@routine
def _rate(flow: Flow, face: int, at: complex, time: float) -> complex:
    """dr/dt + i ds/dt at r + i s, by Lagrange's formula over Horner's rule in r over Horner's rule in s."""
    times = flow.times
    r, s = at.real - 1 / 3, at.imag - 1 / 3
    total = 0j
    for step in range(len(times)):
        if not flow.known[face, step]:
            continue
        above = below = 1.0
        for other in range(len(times)):
            if other != step and flow.known[face, other]:
                above *= time - times[other]
                below *= times[step] - times[other]
        of_r = of_s = 0.0
        term = 0
        for count in range(1, flow.degree + 2):
            inner_r = inner_s = 0.0
            for _ in range(count):
                inner_r = inner_r * s + flow.rates[face, step, 0, term]
                inner_s = inner_s * s + flow.rates[face, step, 1, term]
                term += 1
            of_r = of_r * r + inner_r
            of_s = of_s * r + inner_s
        total += complex(of_r * (above / below), of_s * (above / below))
    return total


@routine
def _weights(at: complex, whole: float) -> tuple[float, float, float]:
    """The weight of the corner opposite each side, for a point if `whole` is 1 and for a rate if it is 0."""
    return at.imag, whole - at.real - at.imag, at.real


@routine
def _on_side(side: int, t: float) -> complex:
    return complex(t, 0.0) if side == 0 else complex(1 - t, t) if side == 1 else complex(0.0, 1 - t)


@routine
def _along_side(flow: Flow, halfedge: int, at: complex) -> float:
    """The parameter of the side's point that is nearest to a point of its face."""
    weights = _weights(at, 1.0)
    side = halfedge % 3
    return min(max(weights[(side + 2) % 3] + weights[side] * flow.feet[halfedge], 0.0), 1.0)


@routine
def _point(step: _Step, t: float) -> complex:
    return (
        step.start + step.first * (t * (1 - t) ** 2) + step.mean * (t * t * (3 - 2 * t)) + step.last * (t * t * (t - 1))
    )


@routine
def _side_passed(at: complex, ignored: int) -> int:
    """The side beyond which a point lies furthest, or -1. Bit k of `ignored` stands for side k."""
    weights = _weights(at, 1.0)
    passed, least = -1, -1e-14
    for side in range(3):
        if weights[side] < least and not ignored >> side & 1:
            passed, least = side, weights[side]
    return passed


@routine
def _cut(step: _Step, ignored: int) -> tuple[float, int]:
    """The share of a step that lies inside its face, and the side through which it then leaves, or -1."""
    side = _side_passed(_point(step, 1.0), ignored)
    inside, outside = 0.0, 1.0
    while side >= 0 and outside - inside > 1e-12:
        middle = (inside + outside) / 2
        passed = _side_passed(_point(step, middle), ignored)
        if passed < 0:
            inside = middle
        else:
            outside, side = middle, passed
    return (1.0 if side < 0 else inside), side


@routine
def _runge_kutta(flow: Flow, face: int, at: complex, time: float, until: float) -> tuple[_Step, float]:
    """A step towards a time, and its signed length."""
    k1 = _rate(flow, face, at, time)
    sign = math.copysign(1.0, until - time)
    h = min(abs(until - time), _STRIDE / flow.pace[face])
    weights, rates = _weights(at, 1.0), _weights(k1 * sign, 0.0)
    for side in range(3):
        if rates[side] < 0:  # the polynomials mean little far outside their face
            h = min(h, (1.1 * weights[side] + 0.01) / -rates[side])
    h *= sign
    k2 = _rate(flow, face, at + k1 * (h / 2), time + h / 2)
    k3 = _rate(flow, face, at + k2 * (h / 2), time + h / 2)
    k4 = _rate(flow, face, at + k3 * h, time + h)
    return _Step(at, k1 * h, (k1 + 2 * k2 + 2 * k3 + k4) * (h / 6), k4 * h), h


@routine
def _open_face(flow: Flow, face: int, side: int) -> int:
    """The face that a particle may enter through a side, or -1."""
    beyond = flow.twin[3 * face + side] // 3 if side >= 0 else -1
    return beyond if beyond >= 0 and flow.passable[beyond] else -1


@routine
def _way_on(flow: Flow, face: int, step: _Step, h: float, tried: tuple[int, int]) -> tuple[float, int, int]:
    """`_cut`, and the fate. A side that the step never leaves is slid along, unless it leads out or somewhere new."""
    ignored = 0
    share, side = _cut(step, ignored)
    while side >= 0 and _weights(_point(step, share / 2), 1.0)[side] < _ON_SIDE:
        beyond = _open_face(flow, face, side)
        if beyond >= 0 and beyond != tried[0] and beyond != tried[1]:
            return 0.0, side, MOVING
        if beyond < 0 and -_weights(step.mean, 0.0)[side] > flow.leaks[3 * face + side] * abs(h):
            return 0.0, side, AT_BOUNDARY if flow.twin[3 * face + side] < 0 else AT_GAP
        ignored |= 1 << side
        share, side = _cut(step, ignored)
    return share, side, MOVING


@routine
def _move(flow: Flow, face: int, at: complex, time: float, until: float) -> tuple[int, complex, float, int]:
    """The face, place, time and fate after one step. A particle on an edge or a vertex first finds its face.

    That search has failed once it would go back to the last face, or round to the first.
    """
    first_face, last_face = face, face
    share, fate = 0.0, MOVING
    while share == 0 and fate == MOVING:
        step, h = _runge_kutta(flow, face, at, time, until)
        share, side, fate = _way_on(flow, face, step, h, (first_face, last_face))
        at = _point(step, share)
        for _ in range(2):  # back onto the side along which it slides, or onto a corner
            passed = _side_passed(at, 0)
            if passed >= 0:
                at = _on_side(passed, _along_side(flow, 3 * face + passed, at))
        time = until if share == 1 and abs(h) == abs(until - time) else time + share * h
        beyond = _open_face(flow, face, side)
        if beyond >= 0:
            at = _on_side(flow.twin[3 * face + side] % 3, 1 - _along_side(flow, 3 * face + side, at))
            last_face, face = face, beyond
    return face, at, time, fate


@bare_kernel
def advance(flow: Flow, particles: Floats, until: float, most_steps: int) -> None:
    """Move each particle until a time, or until it ends or has taken so many steps."""
    for k in range(len(particles)):
        face, time, fate = int(particles[k, FACE]), particles[k, TIME], int(particles[k, FATE])
        at = complex(particles[k, R], particles[k, S])
        if fate == MOVING and not flow.passable[face]:
            fate = AT_GAP
        steps = 0
        while fate == MOVING and time != until and steps < most_steps:
            face, at, time, fate = _move(flow, face, at, time, until)
            steps += 1
        for column, value in enumerate((float(face), at.real, at.imag, time, float(fate))):
            particles[k, column] = value
