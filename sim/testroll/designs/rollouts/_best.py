"""The arm with the best test mean wins."""

from fractions import Fraction

from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.designs.rollouts._rollout import Line, Rollout


class Best(Rollout):
    key = "best"
    purpose = "the arm with the best test mean is rolled out"
    is_gated = False

    def winners(self, evidence: Evidence) -> Array:
        return evidence.leaders()

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control, treatment = units
        return Line(Fraction(treatment, control), Fraction(0))
