"""Proofs that three printed test sizes do not follow from the paper's definition."""

from dataclasses import dataclass
from fractions import Fraction

from replication import printed, rational
from replication.results import Claim, Section, Table, state_text
from replication.tables import grid_design


@dataclass(frozen=True)
class Proof:
    """The evidence that a test size is the smallest with η at most 1 on a whole grid."""

    states: int
    largest: Fraction  # over the grid, at the test size
    earlier: dict[int, Fraction]  # the witness's η at every smaller test size

    @property
    def holds(self) -> bool:
        return self.largest <= 1 and all(ratio > 1 for ratio in self.earlier.values())


def prove(size: int, steps: int, test_size: int, witness: rational.State) -> Proof:
    states = rational.grid_states(steps)
    if witness not in states:
        raise ValueError(f"the witness {witness} is not on the grid")
    return Proof(
        len(states),
        max(rational.marginal_ratio(size, test_size, state) for state in states),
        {m: rational.marginal_ratio(size, m, witness) for m in range(0, test_size, 2)},
    )


def proofs() -> Section:
    claims, rows = [], []
    for row in (*printed.TABLE_2, printed.FIGURE_2):
        if not row.disputed:
            continue
        # testroll only proposes the size and the witness. A wrong proposal fails the proof.
        test_size, worst = grid_design(row.size, row.grid)
        steps = round(1 / row.grid)
        low, high = (Fraction(round(x * steps), steps) for x in (worst.control, worst.treatment))
        proof = prove(row.size, steps, test_size, (low, high))
        before, largest = _decimal(proof.earlier[test_size - 2]), _decimal(proof.largest)
        at_printed = _decimal(rational.marginal_ratio(row.size, row.test_size, (low, high)))
        where = f"{row.source}, N = {row.size}, grid {row.grid:g}"
        claims.append(
            Claim(
                f"{where}: the definition gives {test_size}, not the printed {row.test_size}.",
                f"η reaches {before} at {test_size - 2}, and at most {largest} at {test_size}",
                proof.holds and test_size != row.test_size,
            )
        )
        rows.append(
            {
                "Where": where,
                "Printed": str(row.test_size),
                "Proved m": str(test_size),
                "Witness": state_text(float(low), float(high)),
                "Its η at m − 2": before,
                "Its η at the printed size": at_printed,
                "Largest η at m": largest,
                "States checked": f"{proof.states:,}",
            }
        )
    return Section(
        "Where the printed values differ",
        "Each proof sums binomial probabilities as exact fractions, with no code from testroll. A "
        "witness state has η > 1 at every even size below m, so none of those qualifies, and every "
        "state of the grid has η ≤ 1 at m, so m does. A printed size above m is therefore not the "
        "smallest, and one below m does not qualify.",
        claims,
        [Table("Compared as fractions, and rounded only for display.", rows)],
    )


def _decimal(ratio: Fraction) -> str:
    return f"{float(ratio):.5f}"
