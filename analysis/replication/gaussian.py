"""The paper's theory for Gaussian outcomes with a common, known variance, put to numbers."""

import numpy as np
from scipy import optimize

from replication.engine import ROUNDING, rule_size
from replication.results import Chart, Claim, Panel, Section, Table
from testroll import exact


def peak(k: float) -> tuple[float, float]:
    """Where f_k(t) is largest and its value there, by search, so as not to assume the formula."""
    found = optimize.minimize_scalar(
        lambda t: -exact.normal_marginal_ratio(k, t), bounds=(0, 4), options={"xatol": 1e-12}
    )
    return float(found.x), -float(found.fun)


def rule_of_thirds() -> Section:
    t = np.linspace(0, 4, 201)
    curves = {f"k = {k}": exact.normal_marginal_ratio(k, t) for k in (4, 3, 2, 1)}

    # In a population this large, a step of one pair stands in for the paper's derivative.
    size, sd = 6_000_000, 2.5
    test_sizes = size // np.array([[2], [3], [4], [5]])
    stepped = exact.marginal_ratio(size, test_sizes, 0, 2 * sd * t / np.sqrt(test_sizes), sd=sd)
    distance = np.abs(stepped - exact.normal_marginal_ratio(size / test_sizes - 1, t)).max()

    ks = np.array([2.05, 2.25, 2.5, 3, 4, 6, 9])
    found, heights = np.array([peak(k) for k in ks]).T
    formula = np.sqrt(1 - 2 / ks)
    rise = np.diff(exact.normal_marginal_ratio(np.linspace(0, 2, 41)[:, None], t)).max()

    sizes = (12, 100, 200, 500, 1000, 5000, 10000)
    stops = [_is_first_stop(n, rule_size(n, "thirds")) for n in sizes]
    return Section(
        "The Gaussian rule of thirds",
        "With Gaussian outcomes and a continuous test size, η equals f_k(t), where k = (N − m) / m "
        "and t = √m gap / (2 sd). It starts at 1 and rises only if k > 2, that is if m < N/3. The "
        "same function gives the rule of thirds under the Bernoulli normal approximation.",
        [
            Claim(
                "The Gaussian marginal ratio is f_k(t).",
                f"a step of one pair is within {distance:.1e} of it at N = {size:,}",
                distance < 1e-5,
            ),
            Claim(
                "For k > 2, f_k peaks above 1 at t* = √(1 − 2/k).",
                f"a search lands within {np.abs(found - formula).max():.1e} of t*",
                np.abs(found - formula).max() < 1e-5 and heights.min() > 1,
            ),
            Claim("For k ≤ 2, f_k never rises.", f"largest step {rise:.1e}", rise <= 0),
            Claim(
                "f_k first stays at or below 1 at the smallest even m ≥ N/3.",
                f"at {sum(stops)} of {len(sizes)} values of N",
                all(stops),
            ),
        ],
        charts=[
            Chart(
                "gaussian-thirds",
                "The Gaussian marginal ratio (left), and where it peaks (right).",
                [
                    Panel("Gap in standard errors, t", "f_k(t)", t, curves, {"η = 1": 1}),
                    Panel(
                        "k = (N − m) / m",
                        "Location of the peak, t*",
                        ks,
                        {"√(1 − 2/k)": formula, "Found by search": found},
                    ),
                ],
            )
        ],
    )


def unbounded_regret() -> Section:
    size, gaps = 500, np.array([1, 1e2, 1e4, 1e6])
    test_sizes = np.arange(0, size + 1, 2)
    regrets = exact.regret(size, test_sizes, 0, gaps[:, None], sd=1)
    least = regrets.min(axis=1)
    rows = [
        {"Gap": f"{gap:,.0f}", "Best m": str(test_sizes[each.argmin()]), "Regret": f"{low:,.1f}"}
        for gap, each, low in zip(gaps, regrets, least, strict=True)
    ]
    return Section(
        "Gaussian regret is unbounded",
        "A test gives the worse arm to at least one unit. Without a test, half the population gets "
        "it on average. Regret is thus at least the gap, and has no worst case to minimise.",
        [
            Claim(
                "Gaussian regret grows without bound in the gap, at every test size.",
                f"at least {least[-1]:,.0f} at a gap of {gaps[-1]:,.0f}",
                bool(np.all(least >= gaps)),
            )
        ],
        [Table(f"The least regret over all test sizes, N = {size}, sd = 1.", rows)],
    )


def _is_first_stop(size: int, test_size: int) -> bool:
    return peak(size / test_size - 1)[1] <= 1 + ROUNDING < peak(size / (test_size - 2) - 1)[1]
