"""A replication of "Prior-Free Sample Size Design for Test-and-Roll Experiments"."""

from collections.abc import Iterator

from replication import bernoulli, differences, figures, gaussian, minimax, simulation, tables
from replication.results import Section


def all_sections(*, effort: float) -> Iterator[Section]:
    """The page's sections, in order. `effort` scales the simulated episodes."""
    yield tables.table_1()
    yield tables.table_2()
    yield differences.proofs()
    yield figures.worst_regret()
    yield figures.worst_marginal_ratio()
    yield figures.flat_relative_regret()
    yield bernoulli.tie_identity()
    yield bernoulli.boundary()
    yield bernoulli.localisation()
    yield bernoulli.normal_approximation()
    yield bernoulli.threshold()
    yield gaussian.rule_of_thirds()
    yield gaussian.unbounded_regret()
    yield minimax.empirical_success()
    yield simulation.episodes(effort)
