"""Minimax regret."""

from testroll.exact._worst_cases._sizes import minimax_regret_per_arm
from testroll.rules._guarded import Guarded
from testroll.rules._rule import Setting


class MinimaxRegret(Guarded):
    """Minimises the largest regret over a set of states."""

    key = "mmr"
    purpose = (
        "Minimax regret: guards against the largest loss, so it fears a huge gap and tests few."
    )

    def per_arm(self, setting: Setting) -> int:
        return minimax_regret_per_arm(setting.size, self.states_for(setting), sign=setting.sign)

    def without_sd(self, outcome: str | None) -> str:
        return (
            f"regret with {outcome} outcomes grows without bound in the gap between the arms, so "
            "mmr needs the standard deviation of one unit and the largest plausible gap. Write "
            "mmr: {sd: ..., max_gap: ...}."
        )
