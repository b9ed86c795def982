"""Gauss's rule on panels, for running integrals and for sums over whole numbers."""

import numpy as np

from testroll._arrays import Floats
from testroll.exact._many_arms._tables import gauss_legendre

ORDER = 8
NODES, WEIGHTS = gauss_legendre(ORDER)


def _shares_before() -> Floats:
    """[j, i]: the share of node j's term that an integral up to node i takes."""
    legendre = np.polynomial.legendre
    basis = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))
    return legendre.legval(2 * NODES - 1, legendre.legint(basis, lbnd=-1)) / 2 / WEIGHTS[:, None]


# A panel's first point is its left edge, which can hold an atom. Its nodes follow.
POINTS, POINT_WEIGHTS = np.append(0, NODES), np.append(0, WEIGHTS)
_UP_TO = np.vstack([np.ones(ORDER + 1), np.pad(_shares_before(), ((0, 0), (1, 0)))])


def up_to(terms: Floats) -> Floats:
    """The running integral of (..., panel, point) terms, with the atom at the point itself."""
    totals = terms.sum(axis=-1)
    earlier = np.zeros(totals.shape)
    earlier[..., 1:] = np.cumsum(totals[..., :-1], axis=-1)
    return earlier[..., None] + np.einsum("...j,ji->...i", terms, _UP_TO)


def beyond(terms: Floats) -> Floats:
    """All that `up_to` leaves out, summed from the other end so that it keeps its digits."""
    totals = terms.sum(axis=-1)
    later = np.zeros(totals.shape)
    later[..., :-1] = np.cumsum(totals[..., :0:-1], axis=-1)[..., ::-1]
    return later[..., None] + np.einsum("...j,ji->...i", terms, 1 - _UP_TO)


def integral_nodes(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for an integral from the first edge to the last."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * NODES).ravel(), (widths * WEIGHTS).ravel()


def sum_nodes(edges: Floats) -> tuple[Floats, Floats]:
    """The same for a sum over the whole numbers from the first edge to just before the last.

    Golub and Welsch's method, on Gram's polynomials. A short panel gets its own whole numbers.
    """
    widths, k = np.diff(edges)[:, None], np.arange(1, ORDER)
    jacobi = np.zeros((len(widths), ORDER, ORDER))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((widths**2 - k**2).clip(min=0) / (4 * k**2 - 1))
    roots, vectors = np.linalg.eigh(jacobi)
    is_short, whole = widths <= ORDER, np.arange(ORDER)
    nodes = edges[:-1, None] + np.where(is_short, whole, (widths - 1) / 2 + roots)
    weights = np.where(is_short, whole < widths, widths * vectors[:, 0] ** 2)
    return nodes[weights > 0], weights[weights > 0]


def thinned(marks: list[Floats]) -> Floats:
    """One set of edges that is everywhere about as fine as the finest of these ascending sets."""
    wanted: list[tuple[float, float]] = []
    for each in map(np.unique, marks):
        gaps = np.diff(each, prepend=-np.inf, append=np.inf)
        spacing = np.minimum(gaps[:-1], gaps[1:]) if len(each) > 1 else [0.0]
        wanted += zip(each.tolist(), spacing, strict=True)
    wanted.sort()
    edges = [wanted[0][0]]
    for mark, own_spacing in wanted:
        if mark - edges[-1] > 0.4 * own_spacing:
            edges.append(mark)
    return np.unique([*edges, wanted[-1][0]])
