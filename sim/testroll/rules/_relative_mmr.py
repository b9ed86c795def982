"""Minimax relative regret."""

from testroll._errors import InputError
from testroll.exact._worst_cases._sizes import minimax_regret_per_arm
from testroll.rules._guarded import Guarded
from testroll.rules._rule import Setting


class MinimaxRelativeRegret(Guarded):
    """Minimises the largest regret as a share of the oracle's welfare."""

    key = "relative_mmr"
    purpose = "Guards against losing the largest share of the best possible result."

    def per_arm(self, setting: Setting) -> int:
        if setting.sign < 0:
            raise InputError(
                "with better: lower the oracle's welfare is negative, so relative regret is "
                "undefined. Use mmr, or count the good outcome instead of the bad one."
            )
        return minimax_regret_per_arm(setting.size, self.states_for(setting), relative=True)
