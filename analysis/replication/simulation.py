"""Simulated episodes at the least favourable state of every table row."""

import math
import tempfile
from dataclasses import dataclass
from typing import NamedTuple

import testroll
from replication import printed, tables
from replication.engine import ROUNDING
from replication.results import Claim, Section, Table, state_text
from testroll import exact

# About fifty estimates are judged, so a correct engine fails for one seed in 300.
_LIMIT = 4
_REGRET, _PAIRED, _TIES = "regret", "η from paired regrets", "η from errors and ties"


class Case(NamedTuple):
    source: str
    size: int
    test_size: int
    control: float
    treatment: float
    episodes: int


@dataclass(frozen=True)
class Estimate:
    exact: float
    simulated: float
    standard_error: float

    @property
    def z(self) -> float:
        # At the state (0, 1) every episode is the same, and the standard error is 0.
        return (self.simulated - self.exact) / max(self.standard_error, ROUNDING)

    def __str__(self) -> str:
        return f"{self.simulated:.4f} ± {self.standard_error:.4f}"


def cases(effort: float) -> list[Case]:
    found = []

    def add(source: str, size: int, test_size: int, at: exact.WorstCase, episodes: int) -> None:
        played = round(episodes * effort)
        found.append(Case(source, size, test_size, at.control, at.treatment, played))

    for size in printed.TABLE_1:
        test_size, worst = tables.minimax_design(size)
        add("Table 1", size, test_size, worst, 4_000_000)
        if worst.treatment - worst.control == 1:
            inner = exact.worst_case(size, test_size, exact.States(max_gap=0.5))
            add("Table 1, second peak", size, test_size, inner, 4_000_000)
    for row in printed.TABLE_2:
        # The paired estimate grows noisier with N: one changed decision moves the whole rollout.
        episodes = max(8_000_000, 4000 * row.size)
        design = tables.grid_design(row.size, row.grid)
        add(f"Table 2, grid {row.grid:g}", row.size, *design, episodes)
    return found


def simulate(case: Case, seed: int) -> dict[str, Estimate]:
    _, size, test_size, control, treatment, episodes = case
    scenario = {
        "name": "paper",
        "seed": seed,
        "episodes": episodes,
        "populations": [{"size": size, "control": control, "treatment": treatment}],
        "rules": [{"fixed": test_size}, {"fixed": test_size + 2}],
    }
    with tempfile.TemporaryDirectory() as folder:
        row = testroll.run(scenario, out=folder, jobs=1, report=False, quiet=True).iloc[0]
        pair = testroll.load_run(folder).pairs.iloc[0]

    gap, at = treatment - control, (size, test_size, control, treatment)
    ratio = exact.marginal_ratio(*at)
    # By the tie identity, η is the mean of a score: 2 for a wrong winner, `tie_score` for a tie.
    tie_score = 1 + gap / 2 * (size - test_size - 2)
    wrong = row.error_rate - row.tie_rate / 2
    mean = 2 * wrong + tie_score * row.tie_rate
    variance = 4 * wrong + tie_score**2 * row.tie_rate - mean**2
    return {
        _REGRET: Estimate(exact.regret(*at), row.regret_mean, row.regret_se),
        _PAIRED: Estimate(ratio, 1 + pair.difference / gap, pair.difference_se / gap),
        _TIES: Estimate(ratio, mean, math.sqrt(variance / episodes)),
    }


def agreement(name: str, estimates: list[Estimate]) -> Claim:
    largest = max(abs(each.z) for each in estimates)
    errors = [each.standard_error for each in estimates if each.standard_error > ROUNDING]
    return Claim(
        f"Simulated {name} is within {_LIMIT} standard errors of the exact value in every row.",
        f"largest |z| {largest:.2f}; standard errors {min(errors):.2g} to {max(errors):.2g}",
        all(abs(each.z) <= _LIMIT for each in estimates),
    )


def episodes(effort: float) -> Section:
    results = {case: simulate(case, seed) for seed, case in enumerate(cases(effort))}
    regret_rows, ratio_rows = [], []
    for case, found in results.items():
        where = {"Row": case.source, "N": f"{case.size:,}", "m": f"{case.test_size:,}"}
        regret_rows.append(
            where
            | {
                "State": state_text(case.control, case.treatment),
                "Episodes": f"{case.episodes:,}",
                "Exact regret": f"{found[_REGRET].exact:.4f}",
                "Simulated": str(found[_REGRET]),
                "z": f"{found[_REGRET].z:.2f}",
            }
        )
        ratio_rows.append(
            where
            | {
                "Exact η": f"{found[_PAIRED].exact:.4f}",
                "From paired regrets": str(found[_PAIRED]),
                "z, paired": f"{found[_PAIRED].z:.2f}",
                "From errors and ties": str(found[_TIES]),
                "z, ties": f"{found[_TIES].z:.2f}",
            }
        )
    return Section(
        "Simulated episodes",
        "Each row is played at its computed test size and least favourable state: of regret for "
        "Table 1, of η for Table 2. Where that state is (0, 1) nothing is random, so the peak near "
        "the diagonal is played too. η is estimated twice. Playing m and m + 2 on the same units "
        "uses only its definition, regret(m + 2) − regret(m) = gap (1 − η), but is noisy for large "
        "N. Counting errors and ties is far more precise, but rests on the tie identity.",
        [
            agreement(name, [found[name] for found in results.values()])
            for name in (_REGRET, _PAIRED, _TIES)
        ],
        [
            Table("Regret, ± one standard error.", regret_rows),
            Table("The marginal ratio in the same episodes, ± one standard error.", ratio_rows),
        ],
    )
