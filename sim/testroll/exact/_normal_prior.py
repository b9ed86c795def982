"""Normal outcomes under a `prior`, with all its parts taken at once.

Nothing then depends on the level of the means. Two arms leave one dimension, their gap. With more
arms and one look, each arm's true mean and test mean are a bivariate normal pair.
"""

import math

import numpy as np
import scipy

from testroll._arrays import Floats
from testroll.exact._many_arms._quadrature import ORDER, integral_nodes, thinned, trapezoid
from testroll.exact._many_arms._selection import Averages
from testroll.populations._population import Mixture
from testroll.populations._prior import PriorStates

# The edges of panels that resolve a normal curve to about 1e-9, in its standard deviations.
_EDGES = np.array([-8, -4, -2, 0, 2, 4, 8])


_FINE, _COARSE = trapezoid(0.1, 9), trapezoid(0.35, 6.6)


def gap_mixture(prior: PriorStates, turns: list[tuple[float, float]]) -> Mixture:
    """A quadrature over treatment's mean less control's, with control's mean put at 0.

    `turns` has the place and the scale of each gap at which a decision turns. They and regret's
    kink at 0 set the panels. Finer ones resolve the prior, and are then condensed to those.
    """
    effects, reach = np.array(prior.effects), _EDGES * max(prior.effects)
    wanted = [np.zeros(1), *(place + scale * _EDGES for place, scale in turns)]
    panels = np.union1d(thinned(wanted, share=0.9), 0)
    edges = np.append(thinned([prior.average + effect * _EDGES for effect in effects]), panels)
    gaps, weights = integral_nodes(np.unique(edges.clip(*prior.average + reach[[0, -1]])))
    scores = (gaps[:, None] - prior.average) / effects
    weights *= np.exp(-(scores**2) / 2) @ (prior.weights / effects)
    by_panel = np.split(np.array([gaps, weights]), gaps.searchsorted(panels), axis=1)
    gaps, weights = np.hstack([_condensed(*each) for each in by_panel if each[1].any()])
    return Mixture(np.array([np.zeros(len(gaps)), gaps]), weights / weights.sum())


def _condensed(nodes: Floats, weights: Floats) -> Floats:
    """Gauss's rule for these weights, by Golub and Welsch: fewer nodes, the same first moments."""
    bordered = np.diag(np.r_[0, nodes])
    bordered[0, 1:] = bordered[1:, 0] = np.sqrt(weights / weights.sum())
    roots, vectors = np.linalg.eigh(scipy.linalg.hessenberg(bordered)[1 : ORDER + 1, 1 : ORDER + 1])
    return np.array([roots, weights.sum() * vectors[0] ** 2])


def averages(
    prior: PriorStates, sd: float, per_arm: int, threshold: float, sign: int, *, gaps_only: bool
) -> Averages:
    """Of one look, at which the best treatment must beat control by a z of `threshold`.

    That is a race of test means in which control starts ahead. In a part, an arm's true mean has
    the standard deviation `spread`, and its test mean `scatter`, with the correlation rho, their
    ratio. If the winner's test mean has the standard score x, its true mean is on average

        mean + lead [it is a treatment] + spread rho x.

    The best arm is the winner of the same race without noise. Arrays have an entry for each part.
    """
    arms, weights, lead = prior.arms, np.array(prior.weights), sign * prior.average
    spread = np.array(prior.effects) / math.sqrt(2)
    control_is_best, best_score = _race(arms, lead / spread)
    control_error = float(weights @ (1 - control_is_best))
    above_control = lead * control_error + weights @ (spread * best_score)
    gaps = np.array([above_control, *[above_control - lead] * (arms - 1)]).clip(min=0)
    best, guess = sign * prior.mean + above_control, 1 - 1 / arms
    if not per_arm:
        return Averages(best, gaps, float(gaps.mean()), guess, guess, 1.0, control_error)

    noise = sd / math.sqrt(per_arm)
    scatter = np.hypot(spread, noise)
    test_lead = (lead - threshold * math.sqrt(2) * noise) / scatter
    control_wins, score = _race(arms, test_lead)
    winner_score = spread / scatter * score
    lost = lead * (control_wins - control_is_best) + spread * (best_score - winner_score)
    angles = np.arctan2(noise, spread)
    error = math.nan if gaps_only else weights @ _errors(arms, test_lead, lead / spread, angles)
    switch = float(weights @ (1 - control_wins))
    return Averages(best, gaps, max(weights @ lost, 0), error, switch, 0.0, control_error)


def _race(arms: int, leads: Floats) -> tuple[Floats, Floats]:
    """Of standard normal scores, with treatments given a lead: P(control wins), E(winning score).

    With the score x, control wins with the chance Phi(x - lead)^(arms - 1), and each treatment
    with Phi(x + lead) Phi(x)^(arms - 2).
    """
    (x, weights), lead, cdf = _FINE, leads[:, None], scipy.special.ndtr
    control = cdf(x - lead) ** (arms - 1)
    treatments = (arms - 1) * cdf(x + lead) * cdf(x) ** (arms - 2)
    return (control @ weights).clip(max=1), (control + treatments) @ (x * weights)


def _errors(arms: int, test_leads: Floats, true_leads: Floats, angles: Floats) -> Floats:
    """The chance that the winner is not the best arm, where rho is the cosine of the angle.

    It is the chance of beating all rivals in the test, less that of beating them in truth too. The
    winner's two scores are taken along their principal axes, which is smooth even for rho near 1.
    """
    (nodes, weights), angle = _COARSE, angles[:, None, None]
    along, across = np.cos(angle / 2) * nodes[:, None], np.sin(angle / 2) * nodes

    def beats(side: int) -> Floats:
        """The chances of beating one rival in the test, and in both. `side` 0 is a like arm."""
        test = along + across + side * test_leads[:, None, None]
        truth = along - across + side * true_leads[:, None, None]
        return np.array([scipy.special.ndtr(test), _bivariate_cdf(test, truth, angle)])

    wins, is_right = beats(-1) ** (arms - 1) + (arms - 1) * beats(1) * beats(0) ** (arms - 2)
    return ((wins - is_right) @ weights @ weights).clip(0, 1)


def _bivariate_cdf(h: Floats, k: Floats, angle: Floats) -> Floats:
    """P(X < h and Y < k) for standard normals of correlation cos(angle), by Owen's T function."""
    h, k = (np.where(each == 0, 1e-100, each.clip(-40, 40)) for each in (h, k))
    halves = [
        scipy.special.ndtr(a) / 2
        - scipy.special.owens_t(a, (b - a * np.cos(angle)) / (a * np.sin(angle)))
        for a, b in ((h, k), (k, h))
    ]
    return halves[0] + halves[1] - (h * k < 0) / 2
