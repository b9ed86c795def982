"""The best that can be done without a test, and whether any rule beats it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from testroll._arrays import Floats
from testroll.results._cells import Cells
from testroll.results._lead import EQUALLY_GOOD, error_margins

Beaten = Literal["yes", "no", "undecided"]


@dataclass(frozen=True)
class NoTest:
    """Giving every unit the same arm, in every cell."""

    treatment: str | None  # None for keeping control
    regrets: Floats  # by cell
    is_hindsight: bool  # the cells agree on whether control is best, which no tester would know
    beaten: Beaten  # by some rule, and by more than EQUALLY_GOOD

    @property
    def regret(self) -> float:
        return float(self.regrets.mean())

    @property
    def is_advised(self) -> bool:
        return self.beaten == "no" and not self.is_hindsight


def no_test(cells: Cells) -> NoTest | None:
    """Keeping control, unless a treatment is known to be better on average. None if unknown."""
    names, regrets = _by_arm(cells)
    if np.isnan(regrets).any():
        return None
    control_leads = regrets[:, 1:].min(axis=1) - regrets[:, 0]
    is_hindsight = cells.is_fixed and not (control_leads.min() < 0 < control_leads.max())
    means = regrets.mean(axis=0)
    arm = int(means.argmin())
    if is_hindsight or means[0] <= means[arm] * (1 + EQUALLY_GOOD):
        arm = 0
    beaten = _beaten(cells, float(means[arm]))
    return NoTest(names[arm] if arm else None, regrets[:, arm], is_hindsight, beaten)


def _by_arm(cells: Cells) -> tuple[list[str], Floats]:
    """Treatments that are alike stand as one."""
    names, recorded = cells.population["arms"], cells.population["arm_regrets"]
    if recorded:
        return names, np.array(recorded)[cells.numbers - cells.population["first_cell"]]
    arms, control, by_lot = map(cells.setting, ("arms", "control_regret", "random_regret"))
    treatment = (by_lot + (by_lot - control) / (arms - 1)).clip(min=0)
    name = names[1] if arms.max() == 2 else "any one treatment"
    return [names[0], name], np.column_stack([control, treatment])


def _beaten(cells: Cells, regret: float) -> Beaten:
    rules = cells.grid.candidates
    if regret == 0:
        return "no"
    gains = regret / (1 + EQUALLY_GOOD) - cells.best_known("regret_mean").mean(axis=0)[rules]
    is_simulated = np.isnan(cells["exact_regret"])
    errors = cells.averaged_error(np.where(is_simulated, cells["regret_se"], 0))[rules]
    is_exact = ~np.isnan(cells.mean("exact_regret")[rules])
    margins = np.where(is_exact, 0, error_margins(cells, gains, errors))
    if (gains > margins).any():
        return "yes"
    return "no" if (gains <= -margins).all() else "undecided"
