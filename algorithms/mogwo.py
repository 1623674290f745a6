"""MOGWO: Mirjalili, Saremi, Mirjalili and Coelho, "Multi-objective grey wolf optimizer", Expert Systems with
Applications 47, 2016."""

import numpy as np

from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import MAX_POPULATION, check_count, check_range

from .gwo import encircle
from .repository import Repository


class MultiObjectiveGreyWolf(Searcher):
    """Multi-objective grey wolf optimiser (MOGWO): each wolf follows three leaders from an archive of the front.

    The leaders come from the least crowded hypercubes, and a full archive loses members of the most crowded. The paper
    has no constraints. Here the archive holds only feasible designs, or else the least infeasible one. The defaults
    are the authors'.

    Args:
        divisions: The number of hypercubes along each objective.
        inflation: The share α of the archive's range by which the grid is wider on each side.
        leader_pressure: A leader's hypercube is drawn by its number of members to the power of minus this, β.
        removal_pressure: The hypercube that loses a member is drawn by its number of members to this power, γ.
        archive_size: The capacity of the archive.
    """

    interleavable = True
    multi_objective = True

    def __init__(
        self,
        divisions: int = 10,
        inflation: float = 0.1,
        leader_pressure: float = 4,
        removal_pressure: float = 2,
        archive_size: int = 100,
    ) -> None:
        self.divisions = check_count("divisions", divisions, 1, 10_000)
        self.inflation = check_range("inflation", inflation, 0, 10)
        self.leader_pressure = check_range("leader_pressure", leader_pressure, 0, 50)
        self.removal_pressure = check_range("removal_pressure", removal_pressure, 0, 50)
        self.archive_size = check_count("archive_size", archive_size, 1, MAX_POPULATION)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        archive = Repository(self.archive_size, self.divisions, self.inflation)
        wolves = rng.random((problem.population, problem.dimensions))
        archive.add(wolves, *problem.evaluate_objectives(wolves), self.removal_pressure, rng)
        for iteration, count in problem.iterations():
            leaders = archive.leaders(len(wolves), self.leader_pressure, rng, distinct=3)
            wolves = encircle(wolves, leaders, iteration / count, rng)
            archive.add(wolves, *problem.evaluate_objectives(wolves), self.removal_pressure, rng)
