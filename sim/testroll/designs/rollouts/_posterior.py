"""The arm with the best posterior mean wins."""

from fractions import Fraction
from typing import Any

import numpy as np

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.designs._evidence import Evidence, highest
from testroll.designs.rollouts._best import Best
from testroll.designs.rollouts._rollout import Line, Rollout
from testroll.designs.rollouts._significant import Significant
from testroll.inputs._options import blame
from testroll.populations._population import Population
from testroll.populations._prior import ArmPrior


class Posterior(Rollout):
    """Every treatment has the prior `treatment`."""

    key = "posterior"
    purpose = "the arm with the best posterior mean is rolled out"

    control: ArmPrior
    treatment: ArmPrior

    def winners(self, evidence: Evidence) -> Array:
        means = np.empty(evidence.totals.shape)
        for arm, total in enumerate(evidence.totals):
            variance = None if evidence.variances is None else evidence.variances[arm]
            mean, worth = _mean_and_worth(self.treatment if arm else self.control, variance)
            prior_total = (float(mean) - evidence.outcome.baseline) * _as_float(worth)
            means[arm] = (prior_total + total) / (_as_float(worth) + evidence.units[arm])
        # Counts can tie, and rounding must not settle that.
        return highest(evidence.sign * means, tolerance=1e-15 * evidence.outcome.counts_events)

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control_variance, variance = (None, None) if variances is None else variances
        control_mean, control_worth = _mean_and_worth(self.control, control_variance)
        mean, worth = _mean_and_worth(self.treatment, variance)
        slope = (worth + units[1]) / (control_worth + units[0])
        return Line(slope, slope * control_mean * control_worth - mean * worth)

    def check(self, population: Population) -> None:
        if population.seen < 1:
            raise InputError(
                "its priors describe all events, but with seen the decision knows only some. "
                "Remove seen, or use another rollout."
            )
        for name in ("control", "treatment"):
            with blame(name):
                getattr(self, name).distribution(population.outcome.name)


def _mean_and_worth(prior: ArmPrior, variance: Array | None) -> tuple[Any, Any]:
    """The prior's mean, and the number of units that would say as much. Exact for a Beta prior."""
    if prior.beta:
        return prior.beta[0] / sum(prior.beta), sum(prior.beta)
    assert prior.normal
    assert variance is not None
    return float(prior.normal.mean), variance / float(prior.normal.sd) ** 2


def _as_float(value: Any) -> Any:
    return float(value) if isinstance(value, Fraction) else value


_ROLLOUTS: list[type[Rollout]] = [Best, Significant, Posterior]
ROLLOUTS = {each.key: each for each in _ROLLOUTS}
