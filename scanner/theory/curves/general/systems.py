"""The defining systems: an equilibrium, and what makes it one of a branch, fold, Hopf curve and so on.

They are fully augmented (Kuznetsov 2004, chapter 10), with each vector's length left as it is by a step.
"""

from abc import abstractmethod

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.columns import stacked
from scanner.theory.curves.defining import COLLISION, DOMAIN, FADED, TAKENS, DefiningSystem
from scanner.theory.curves.diagram import INVASION
from scanner.theory.curves.follower import Pace, Vertices
from scanner.theory.curves.general.steady import Linear, Role, Steady

CORNER = 1e-6  # the longest step that may cross a kink
ON_KINK, BESIDE_KINK = 1e-9, 1e-7
JUMP = 1e-3  # in a rate or its derivative, over its size: across a switch, less is no kink
STILL = 2e-6  # the share of a step that moves the place, below which a fading amount ends the curve
DEPTH, FULL_DEPTH = 45.0, 16.0  # in z, of an invader. One that leaves 1 loses its digits sooner.
RANGE, VAST = 70.0, 10.0  # in z, about a typical amount; and above it, once the place has ceased to move
SURPRISE = 0.2  # in the square of a frequency
NEUTRAL = 1e-12  # of the fastest rate
OUT_OF_RANGE = "out of range"


class EquilibriumCurve(DefiningSystem):
    """`vectors` counts the further unknowns that are directions in z."""

    pace, vectors = Pace(corner=CORNER), 0
    ends: tuple[str, ...] = DOMAIN, FADED, OUT_OF_RANGE, INVASION

    def __init__(self, steady: Steady) -> None:
        self.steady, self.weights = steady, steady.weights

    @abstractmethod
    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        """Those besides being an equilibrium, and their gradients by all unknowns."""

    def vector(self, points: Floats, index: int = 0) -> Floats:
        first = 2 + (1 + index) * self.steady.n
        return points[:, first : first + self.steady.n]

    def linear(self, points: Floats) -> Linear:
        return self.steady.linear(points, *(self.vector(points, index) for index in range(self.vectors)))

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        linear, n = self.linear(points), self.steady.n
        own, own_gradient = self.conditions(points, linear)
        gradient = np.zeros((len(points), n, own_gradient.shape[2]))
        gradient[:, :, : 2 + n] = linear.response - _on_diagonal(linear.bend * linear.growth)
        gradient = np.concatenate([gradient, own_gradient], axis=1)
        residual = np.column_stack([linear.growth, own])
        # A held compartment has one equation and one unknown in z and in each vector, and they stay zero.
        point, row = np.nonzero(np.tile(linear.is_held, 1 + self.vectors))
        residual[point, row], gradient[point, row], gradient[point, :, 2 + row] = 0, 0, 0
        gradient[point, row, 2 + row] = 1
        return residual, gradient

    def watched(self, points: Floats, tangents: Floats) -> Floats:
        """It also labels the points with their sides of the switches."""
        steady = self.steady
        linear, z, sides = steady.linear(points), points[:, steady.z], points[:, steady.sides]
        points[:, steady.sides] = np.where(np.abs(linear.switch) > ON_KINK, np.sign(linear.switch), sides)
        is_still, height = np.linalg.norm(tangents[:, :2], axis=1) < STILL, z - steady.size
        is_faded = is_still & self.fading(points, tangents).any(axis=1)
        is_far = (np.abs(height) > RANGE) | (is_still[:, None] & (height > VAST) & ~steady.logs.bounded)
        is_far &= points[:, steady.roles] == Role.present
        is_admitted = steady.atlas.admits(steady.values(points))
        abrupt = np.where([is_faded, is_far.any(axis=1)], -np.inf, 1)
        return np.column_stack([is_admitted - 0.5, *abrupt, *self.own_bounds(points, linear)])

    def own_bounds(self, points: Floats, linear: Linear) -> list[Floats]:
        """A state that something else can invade bounds no regime."""
        return [NEUTRAL - linear.invasion()]

    def fading(self, points: Floats, tangents: Floats) -> Mask:
        """The compartments that the curve takes towards empty or full, at about its full speed."""
        z, change = points[:, self.steady.z], tangents[:, self.steady.z]
        outwards = change * np.where(self.steady.logs.bounded, np.sign(z), -1)
        return np.asarray(outwards > 0.05 * np.abs(change).max(axis=1, keepdims=True) + 1e-3)

    def corrected(self, guesses: Floats, normals: Floats | None, reach: Floats) -> Vertices:
        assert normals is not None
        parts = self.steady.parts(len(guesses))
        return stacked([self._by_kinks(guesses[at].copy(), normals[at].copy(), reach[at]) for at in parts])

    def _by_kinks(self, guesses: Floats, normals: Floats, reach: Floats) -> Vertices:
        """Only a very short step crosses a switch, and square to it, for the curve may turn back or jump."""
        steady, before = self.steady, guesses[:, self.steady.sides].copy()
        (short,) = np.nonzero((reach <= CORNER) & before.any(axis=1))
        if len(short):
            linear = steady.linear(guesses[short])
            is_crossed = before[short] * linear.switch < 0
            (row,), switch = np.nonzero(is_crossed.any(axis=1)), is_crossed.argmax(axis=1)
            side, at = -before[short[row], switch[row], None], np.s_[short[row], : steady.z.stop]
            normals[at] = side * linear.switch_gradient[row, switch[row]] / self.weights**2
            guesses[at] += BESIDE_KINK * normals[at]
        found = super().corrected(guesses, normals, reach)
        is_refused = (before * found.points[:, steady.sides] < 0).any(axis=1) & (reach > CORNER)
        found.points[is_refused] = found.tangents[is_refused] = np.nan
        return found

    def image(self, linear: Linear, points: Floats, index: int) -> tuple[Floats, Floats]:
        """The matrix times one of the vectors, and the gradient of that by the place and z."""
        vector = self.vector(points, index)
        image = (linear.matrix @ vector[..., None])[..., 0]
        gradient = linear.second[:, index] - _on_diagonal(linear.bend * image)
        gradient[:, :, 2:] += linear.matrix * (linear.bend * vector)[:, None]
        return image, gradient


class BranchOfEquilibria(EquilibriumCurve):
    """Along a line of the square. The choice is the axis that stays."""

    ends = DOMAIN, FADED, OUT_OF_RANGE

    def __init__(self, steady: Steady, chord: float) -> None:
        super().__init__(steady)
        self.pace = self.pace._replace(
            first=0.05, longest=0.15, accuracy=1e-7, sag=min(chord / 40, 1e-3), chord=chord
        )

    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        return np.zeros(len(points)), np.eye(2 + self.steady.n)[
            points[:, self.steady.choice].astype(int), None
        ]

    def own_bounds(self, points: Floats, linear: Linear) -> list[Floats]:
        return []


class Invasion(EquilibriumCurve):
    """Vanishing invaders that neither grow nor decline. Their amounts are then an eigenvector for zero."""

    def depth(self, points: Floats) -> tuple[Floats, Floats]:
        """How far the invaders lie above where they are pinned, and the weight of each z in that."""
        steady, is_invader = self.steady, points[:, self.steady.roles] == Role.invader
        is_high = is_invader & steady.logs.bounded & (points[:, steady.z] > 0)
        weights = np.where(is_high.any(axis=1, keepdims=True), -1.0 * is_high, is_invader)
        weights /= np.abs(weights).sum(axis=1, keepdims=True)
        pinned = np.where(is_high.any(axis=1), -FULL_DEPTH, steady.size - DEPTH)
        return (weights * points[:, steady.z]).sum(axis=1) - pinned, weights

    def pinned(self, points: Floats, height: float = 0.0) -> Floats:
        """With the invaders moved together to their depth, or above it by a share of that."""
        steady, points, (excess, weights) = self.steady, points.copy(), self.depth(points)
        rise = height * np.where((weights < 0).any(axis=1), FULL_DEPTH, DEPTH) - excess
        points[:, steady.z] += rise[:, None] * np.where(
            weights < 0, -1, points[:, steady.roles] == Role.invader
        )
        return points

    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        excess, weights = self.depth(points)
        return excess, np.pad(weights, ((0, 0), (2, 0)))[:, None]


class Fold(EquilibriumCurve):
    """A v = 0."""

    vectors = 1

    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        (image, gradient), v = self.image(linear, points, 0), self.vector(points)[:, None]
        rows = np.block([[gradient, linear.matrix], [0 * gradient[:, :1], v]])
        return np.pad(image, ((0, 0), (0, 1))), rows


class Hopf(EquilibriumCurve):
    """A v = w and A w = -κ v, where κ is the square of the frequency. This stays regular as that vanishes."""

    vectors, ends = 2, (*EquilibriumCurve.ends, TAKENS)

    def square_frequency(self, points: Floats) -> Floats:
        return points[:, 2 + 3 * self.steady.n]

    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        v, w, kappa = self.vector(points, 0), self.vector(points, 1), self.square_frequency(points)[:, None]
        (of_v, by_v), (of_w, by_w) = self.image(linear, points, 0), self.image(linear, points, 1)
        eye, plane = np.broadcast_to(np.eye(v.shape[1]), linear.matrix.shape), np.stack([v, w], axis=1)
        rows = np.block(
            [
                [by_v, linear.matrix, -eye, 0 * v[..., None]],
                [by_w, kappa[..., None] * eye, linear.matrix, v[..., None]],
                [np.zeros((len(v), 2, by_v.shape[2])), plane, 0 * plane, 0 * plane[..., :1]],
            ]
        )
        return np.column_stack([of_v - w, of_w + kappa * v, np.zeros((len(v), 2))]), rows

    def corrected(self, guesses: Floats, normals: Floats | None, reach: Floats) -> Vertices:
        """A slow variable can put another such curve right beside this one, with another frequency."""
        found, expected = super().corrected(guesses, normals, reach), self.square_frequency(guesses)
        allowed = np.abs(expected) + reach * np.abs(self.square_frequency(found.tangents))
        found.tangents[np.abs(self.square_frequency(found.points) - expected) > SURPRISE * allowed] = np.nan
        return found

    def own_bounds(self, points: Floats, linear: Linear) -> list[Floats]:
        return [*super().own_bounds(points, linear), self.square_frequency(points) / linear.rate**2]


class Border(EquilibriumCurve):
    """The chosen switch is zero. The equilibrium keeps to its own side, since the field may jump."""

    ends = (*EquilibriumCurve.ends, COLLISION)

    def _own(self, points: Floats, linear: Linear) -> tuple[Floats, Floats, Floats]:
        """The switch, its gradient, and how much of that gradient's length lies in z."""
        at = np.arange(len(points)), points[:, self.steady.choice].astype(int)
        gradient = linear.switch_gradient[at]
        return linear.switch[at], gradient, np.linalg.norm((gradient / self.weights)[:, 2:], axis=1)

    def conditions(self, points: Floats, linear: Linear) -> tuple[Floats, Floats]:
        (switch, gradient, share), choice = (
            self._own(points, linear),
            points[:, self.steady.choice].astype(int),
        )
        side = points[:, self.steady.sides][np.arange(len(points)), choice]
        return switch - side * share * ON_KINK / 100, gradient[:, None]

    def own_bounds(self, points: Floats, linear: Linear) -> list[Floats]:
        return [*super().own_bounds(points, linear), np.where(self.is_kinked(points, linear), 1.0, -1.0)]

    def is_kinked(self, points: Floats, linear: Linear) -> Mask:
        """Whether the field differs across the switch. Another limit may bind first, or it may be a guard."""
        (switch, gradient, share), across, is_present = self._own(points, linear), 0 * points, ~linear.is_held
        distance = (BESIDE_KINK + 2 * np.abs(switch) / share) / share
        across[:, self.steady.z] = distance[:, None] * (gradient / self.weights**2)[:, 2:]
        one, other = (self.steady.linear(points + side * across) for side in (-1, 1))
        jump = (np.abs(one.matrix - other.matrix) * is_present[:, None]).sum(axis=2)
        jump += np.abs(one.growth - other.growth)
        return np.asarray(((jump > JUMP * np.abs(linear.matrix).sum(axis=2)) & is_present).any(axis=1))


def _on_diagonal(entries: Floats) -> Floats:
    """Of the part of a gradient that belongs to z."""
    return entries[:, :, None] * np.eye(entries.shape[1], entries.shape[1] + 2, 2)
