"""The equilibria at any place of a plane, from those on the branches and folds that pass nearby."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from scanner.arrays import Floats
from scanner.theory.curves.general.curves import GeneralCurves
from scanner.theory.curves.saddles import Saddles, searched_saddles

BESIDE_FOLD = 0.2  # in z. From outside a pair of equilibria, Newton's method leads to the nearer.


def saddle_finders(curves: GeneralCurves) -> Iterator[Callable[[Floats], Saddles]]:
    """One for each face on which a saddle with infection was met."""
    steady, pieces = curves.steady, list[tuple[bool, Floats]]()
    for path, signs in zip(curves.branches.paths, curves.branches.parities, strict=True):
        if steady.level(path.vertices.points[:1])[0] > 0:
            pieces += [
                (sign < 0, path.vertices.points[signs == sign]) for sign in np.unique(signs[signs != 0])
            ]
    for face in np.unique([own[0, steady.roles] for is_saddle, own in pieces if is_saddle], axis=0):
        on_face = [(is_saddle, own) for is_saddle, own in pieces if (own[0, steady.roles] == face).all()]
        saddles = np.vstack([own for is_saddle, own in on_face if is_saddle])
        others = np.vstack([saddles[:0], *(own for is_saddle, own in on_face if not is_saddle)])
        is_above = steady.level(others) > steady.level(
            saddles[KDTree(saddles[:, :2]).query(others[:, :2])[1]]
        )
        guides = [each for each in (saddles, others[is_above], others[~is_above]) if len(each)]
        for fold in (path.vertices.points for path in curves.folds):
            if (fold[0, steady.roles] == face).all():
                v = curves.branches.fold.vector(fold)
                for side in (-1, 1):
                    guides.append(beside := fold.copy())
                    beside[:, steady.z] += side * BESIDE_FOLD * v / np.abs(v).max(axis=1, keepdims=True)
        yield partial(_saddles, curves, [(KDTree(each[:, :2]), steady.filled(each)) for each in guides])


def _saddles(curves: GeneralCurves, guides: list[tuple[KDTree, Floats]], places: Floats) -> Saddles:
    atlas = curves.atlas
    own, guesses = atlas.values(places), np.stack([y[tree.query(places)[1]] for tree, y in guides], axis=1)
    return searched_saddles(atlas.theory, own, atlas.theory.rest_points(own, atlas.admits(own), 0, guesses))
