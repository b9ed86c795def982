"""The paper's theory for Bernoulli outcomes, put to numbers."""

import math
from fractions import Fraction
from itertools import product

import numpy as np

from replication import rational
from replication.engine import ROUNDING, largest_ratio, rule_size, share_of
from replication.gaussian import peak
from replication.results import Chart, Claim, Panel, Section, Table, falls
from testroll import exact

SIZES = (10**3, 10**4, 10**5, 10**6, 10**7)
KAPPA = 0.1


_LOCAL_SET = f"midpoints in [{KAPPA}, {1 - KAPPA}] and half-gaps up to √(log N / N)"


def tie_identity() -> Section:
    size, broken, worst = 200, 0, 0.0
    cases = list(product((0, 1, 2, 5, 20, 60), rational.grid_states(10)))
    for pairs, state in cases:
        error, tie = rational.error(pairs, state), rational.tie(pairs, state)
        ratio = rational.marginal_ratio(size, 2 * pairs, state)
        saved = (state[1] - state[0]) / 2 * tie
        broken += (
            error - rational.error(pairs + 1, state) != saved
            or ratio != 2 * error + (size - 2 * pairs - 2) * saved
        )
        at = (2 * pairs, float(state[0]), float(state[1]))
        computed = (exact.error(*at), exact.tie_probability(*at), exact.marginal_ratio(size, *at))
        worst = np.max([worst, *map(_relative_error, computed, (error, tie, ratio))])
    return Section(
        "The tie identity",
        "One more pair lowers the error by half the gap times the chance of a tie, so "
        "η = 2e + (gap / 2)(N − m − 2) P(tie). testroll's engine is built on this identity, so the "
        "check uses exact binomial sums, and then holds the engine to those sums.",
        [
            Claim(
                "The tie identity holds exactly, as does the formula for η that follows from it.",
                f"equal as fractions in {len(cases) - broken} of {len(cases)} cases",
                not broken,
            ),
            Claim(
                "testroll's error, tie probability and η match those sums to a relative 1e-10.",
                f"largest relative difference {worst:.1e}",
                worst < 1e-10,
            ),
        ],
    )


def boundary() -> Section:
    shares, events = np.array([[0.3], [0.4], [0.5], [0.6]]), np.linspace(0, 8, 81)
    limits = np.exp(-shares * events / 2) * (1 + (1 - shares) * events / 2)
    distances = [
        np.abs(exact.marginal_ratio(n, np.rint(shares * n), 0, events / n) - limits).max()
        for n in SIZES
    ]
    sizes = (200, 202, 500, *SIZES)
    excess = [rule_size(size, "wmb") - size // 2 for size in sizes]
    curves = {f"α = {share:g}": each for share, each in zip(shares.flat, limits, strict=True)}
    return Section(
        "The boundary pathology",
        "At the state (0, c / N) a test expects only a handful of successes, however large N is. "
        "With m = αN, η tends to exp(−αc / 2)(1 + (1 − α)c / 2), which exceeds 1 for small c "
        "whenever α < 1/2. Over all pairs of rates, WMB therefore tests half the population.",
        [
            Claim(
                "η at (0, c / N) converges to the paper's limit.",
                _trend(distances),
                falls(distances) and distances[-1] < 1e-5,
            ),
            Claim(
                "Over all pairs of rates, the WMB size is N/2 or one less.",
                f"m − N/2 from {min(excess)} to {max(excess)} at {len(sizes)} values of N",
                set(excess) <= {-1, 0},
            ),
        ],
        charts=[
            Chart(
                "boundary",
                "The limit of η on the boundary (left), and the exact η's distance to it (right).",
                [
                    Panel("c = N × treatment rate", "Limit of η", events, curves, {"η = 1": 1}),
                    _over_sizes("Distance to the limit", {"Largest over α and c": distances}),
                ],
            )
        ],
    )


def localisation() -> Section:
    # Below a third, so that neither maximiser sits on the diagonal, where the bound is trivial.
    share = 0.25
    sets = {"All rates": exact.States(), "Interior midpoints": exact.States(kappa=KAPPA)}
    bounds = [2 * math.sqrt(math.log(n) / share_of(n, share)) for n in SIZES]
    gaps = {}
    for name, states in sets.items():
        worst = [largest_ratio(n, share_of(n, share), states) for n in SIZES]
        gaps[name] = [each.treatment - each.control for each in worst]
    used = np.array(list(gaps.values())) / bounds
    return Section(
        "Localisation near the diagonal",
        "The state with the largest η has a gap of at most 2√(log N / m). Over all rates the gap "
        "shrinks like 1 / N, because that state stays on the boundary. With midpoints in "
        f"[{KAPPA}, {1 - KAPPA}] it shrinks like 1 / √N.",
        [
            Claim(
                "The least favourable gap shrinks with N, and stays below 2√(log N / m).",
                f"at most {used.max():.1%} of the bound",
                bool(np.all((used > 0) & (used <= 1))) and falls(list(gaps.values())),
            )
        ],
        charts=[
            Chart(
                "localisation",
                f"The gap of the state that maximises η, at m = {share:g} N.",
                [_over_sizes("Gap between the rates", {"The paper's bound": bounds} | gaps)],
            )
        ],
    )


def normal_approximation() -> Section:
    distances = {
        f"m = {share:g} N": [_distance_to_normal(n, share_of(n, share)) for n in SIZES]
        for share in (0.1, 0.3, 0.5, 0.9)
    }
    table = np.array(list(distances.values()))
    return Section(
        "The uniform Gaussian approximation",
        "Near the diagonal and away from the boundary, η approaches f_k(t) = 2Φ(−t) + k t φ(t), "
        "where k = (N − m) / m and t is the gap in standard errors. The distance is the largest "
        f"on a mesh of {_LOCAL_SET}.",
        [
            Claim(
                "The largest distance between η and f_k(t) shrinks towards 0 as N grows.",
                _trend(list(table.max(axis=0))),
                falls(table) and table[:, -1].max() < 1e-4,
            )
        ],
        charts=[
            Chart(
                "approximation",
                "The error of the Gaussian approximation.",
                [_over_sizes("Largest |η − f_k(t)|", distances)],
            )
        ],
    )


def threshold() -> Section:
    shares = np.array([0.28, 0.3, 0.32, 0.33, 0.335, 0.35, 0.4])
    sizes = SIZES[::2]
    ratios = np.array([[_local_supremum(n, share) for share in shares] for n in sizes])
    below = shares < 1 / 3
    limits = np.array([peak((1 - share) / share)[1] for share in shares])
    distance = np.abs(ratios[-1] - limits).max()
    curves = {f"N = {n:,}": each for n, each in zip(sizes, ratios, strict=True)}

    interior = [rule_size(n, "wmb", kappa=KAPPA) / n for n in SIZES]
    on_grid = [rule_size(n, "wmb", grid=0.01) / n for n in SIZES]
    rows = [
        {"N": f"{n:,}", "Interior midpoints": f"{inside:.5f}", "Grid 0.01": f"{coarse:.5f}"}
        for n, inside, coarse in zip(SIZES, interior, on_grid, strict=True)
    ]
    return Section(
        "The threshold at one third",
        f"Over {_LOCAL_SET}, the largest η stays above 1 if the test takes less than a third of a "
        "large population, and not if it takes more. A fixed grid is not such a set, since it has "
        "no gap below its step: Table 2's shares pass through a third and go on falling, where "
        "the paper's numerical study reads them as settling.",
        [
            Claim(
                "Below a third, the largest η tends to the peak of f_k, which is above 1.",
                f"{ratios[-1, below][-1]:.5f} at m = {shares[below][-1]:g} N, "
                f"within {distance:.1e} of the peak throughout",
                bool(np.all(ratios[:, below] > 1 + 1e-4)) and distance < 1e-5,
            ),
            Claim(
                "Above a third, the largest η is at most 1 for large N.",
                f"{ratios[-1, ~below].max():.9f} from m = {shares[~below][0]:g} N up",
                ratios[-1, ~below].max() <= 1 + ROUNDING,
            ),
            Claim(
                "The WMB share tends to 1/3 with interior midpoints, but not on a fixed grid.",
                f"{interior[-1]:.5f} and {on_grid[-1]:.5f} at N = {SIZES[-1]:,}",
                abs(interior[-1] - 1 / 3) < 1e-5 and falls(on_grid) and on_grid[-1] < 0.1,
            ),
        ],
        [Table("The WMB test size as a share of N.", rows)],
        [
            Chart(
                "threshold",
                "The largest η on both sides of a third.",
                [Panel("Share tested, m / N", "Largest η", shares, curves, marks={"1/3": 1 / 3})],
            )
        ],
    )


def _half_gap_limit(size: int) -> float:
    return math.sqrt(math.log(size) / size)


def _local_supremum(size: int, share: float) -> float:
    states = exact.States(kappa=KAPPA, max_gap=2 * _half_gap_limit(size))
    return largest_ratio(size, share_of(size, share), states).value


def _distance_to_normal(size: int, test_size: int) -> float:
    midpoint = np.linspace(KAPPA, 1 - KAPPA, 17)[:, None]
    half_gap = np.linspace(0, _half_gap_limit(size), 101)[1:]
    t = math.sqrt(test_size) * half_gap / np.sqrt(midpoint * (1 - midpoint) - half_gap**2)
    ratio = exact.marginal_ratio(size, test_size, midpoint - half_gap, midpoint + half_gap)
    return np.abs(ratio - exact.normal_marginal_ratio(size / test_size - 1, t)).max()


def _relative_error(computed: float, truth: Fraction) -> float:
    return abs(computed - float(truth)) / (float(truth) or 1)


def _over_sizes(y_label: str, curves: dict[str, list[float]]) -> Panel:
    return Panel("Population size N", y_label, SIZES, curves, log_x=True, log_y=True)


def _trend(values: list[float]) -> str:
    return f"{values[0]:.1e} at N = {SIZES[0]:,}, {values[-1]:.1e} at N = {SIZES[-1]:,}"
