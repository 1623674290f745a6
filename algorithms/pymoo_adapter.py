"""Searchers from pymoo (Blank and Deb, IEEE Access 8, 2020)."""

import traceback
import warnings
from typing import Any

import numpy as np
from pymoo.config import Config
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.termination import NoTermination

from metasizer.core.arrays import Array
from metasizer.core.searcher import Problem, Searcher
from metasizer.errors import InputError, RunError, describe_error, suggest
from metasizer.evaluation.seeding import seeded_globals
from metasizer.validation.options import check_range

from .interrupts import InterruptGuard

Config.warnings["not_compiled"] = False


class Box(PymooProblem):
    """Our problem as pymoo's. A single objective is the fitness, which already ranks the infeasible last."""

    def __init__(self, problem: Problem, min_dimensions: int, guard: InterruptGuard) -> None:
        several = len(problem.objectives) > 1
        dimensions = max(problem.dimensions, min_dimensions)
        super().__init__(
            n_var=dimensions, n_obj=len(problem.objectives), n_ieq_constr=int(several), xl=0.0, xu=1.0
        )
        self.problem, self.guard = problem, guard

    def _evaluate(self, points: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        points = points[:, : self.problem.dimensions]
        with self.guard.paused():
            if self.n_obj > 1:
                out["F"], out["G"] = self.problem.evaluate_objectives(points)
            else:
                out["F"] = self.problem.evaluate(points)


class _Pymoo(Searcher):
    min_dimensions = 1

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def box(self, problem: Problem, guard: InterruptGuard) -> Box:
        return Box(problem, self.min_dimensions, guard)

    def step(self, algorithm: Any) -> None:
        algorithm.next()

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        with InterruptGuard() as guard:
            algorithm, box = self.algorithm(problem, rng), self.box(problem, guard)
            with seeded_globals(rng) as seed, warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="cma|pymoo")
                algorithm.setup(box, termination=NoTermination(), seed=seed)
                while algorithm.has_next():
                    if problem.spent:
                        problem.next_iteration()
                    self.step(algorithm)


class Evolving(_Pymoo):
    """A searcher with simulated binary crossover and polynomial mutation."""

    crossover_chance = 0.9

    def __init__(self, crossover_eta: float = 15, mutation_eta: float = 20) -> None:
        self.crossover_eta = check_range("crossover_eta", crossover_eta, 0)
        self.mutation_eta = check_range("mutation_eta", mutation_eta, 0)

    def operators(self, problem: Problem) -> dict[str, Any]:
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        return {
            "pop_size": problem.population,
            "crossover": SBX(prob=self.crossover_chance, eta=self.crossover_eta),
            "mutation": PM(eta=self.mutation_eta),
        }


class Nsga2(Evolving):
    """NSGA-II, from pymoo: a Pareto front over several objectives.

    Args:
        crossover_eta: The distribution index of simulated binary crossover. Higher keeps children nearer their parents.
        mutation_eta: The distribution index of polynomial mutation. Higher gives smaller mutations.
    """

    interleavable = True
    multi_objective = True

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.moo.nsga2 import NSGA2

        return NSGA2(**self.operators(problem))


class Genetic(Evolving):
    """A genetic algorithm, from pymoo, with simulated binary crossover and polynomial mutation.

    Args:
        crossover_eta: The distribution index of simulated binary crossover. Higher keeps children nearer their parents.
        mutation_eta: The distribution index of polynomial mutation. Higher gives smaller mutations.
    """

    interleavable = True

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.soo.nonconvex.ga import GA

        return GA(**self.operators(problem))


class DifferentialEvolution(_Pymoo):
    """Differential evolution from pymoo, which adds polynomial mutation. The textbook method is de-classic.

    After crossover, a trial is mutated with a probability of 0.1 and a distribution index of 20. Binomial
    crossover forces an axis from the mutant only if it has taken no other. A value outside the box is drawn again,
    between the base vector and the bound. A trial replaces its target if it is better, and new to the population.

    Args:
        variant: The base vector and the crossover: "DE/rand/1/bin", "DE/rand/1/exp", "DE/best/1/bin" or
            "DE/best/1/exp".
        weight: The differential weight F, from 0 to 2.
        crossover: The crossover probability CR, from 0 to 1.
    """

    interleavable = True

    def __init__(self, variant: str = "DE/rand/1/bin", weight: float = 0.5, crossover: float = 0.9) -> None:
        variants = [f"DE/{base}/1/{kind}" for base in ("rand", "best") for kind in ("bin", "exp")]
        if variant not in variants:
            raise InputError(f"variant is {variant!r}. {suggest(str(variant), variants)}")
        self.variant, self.weight = variant, check_range("weight", weight, 0, 2)
        self.crossover = check_range("crossover", crossover, 0, 1)

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.soo.nonconvex.de import DE

        # pymoo scales an array of weights in place, which fails if they are integers.
        weight = float(self.weight)
        return DE(pop_size=problem.population, variant=self.variant, F=weight, CR=self.crossover)


class _Strategy:
    """The generator in which pymoo runs CMA-ES, and its error. pymoo takes any error in it for convergence."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator
        self.error: BaseException | None = None

    def send(self, fitness: Any) -> Any:
        try:
            return self.generator.send(fitness)
        except BaseException as error:
            if not self._has_converged(error):
                self.error = error
            raise

    def _has_converged(self, error: BaseException) -> bool:
        # With newer versions of cma, the generator's own return statement raises a TypeError.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        at_return = isinstance(error, TypeError) and frame.f_code is self.generator.gi_code
        return isinstance(error, StopIteration) or at_return


class Cmaes(_Pymoo):
    """CMA-ES, from pymoo, started again from a random point whenever it has converged.

    Args:
        sigma: The initial step size, as a fraction of each size's range.
    """

    interleavable = True
    # CMA-ES needs two axes, so a single size gets a dummy second one.
    min_dimensions = 2

    def __init__(self, sigma: float = 0.25) -> None:
        self.sigma = check_range("sigma", sigma, 1e-9, 1)

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.soo.nonconvex.cmaes import CMAES

        start = rng.random(max(problem.dimensions, self.min_dimensions))
        return CMAES(x0=start, sigma=self.sigma, pop_size=problem.population, normalize=False)

    def step(self, algorithm: Any) -> None:
        algorithm.next()
        if not isinstance(algorithm.es, _Strategy):
            algorithm.es = _Strategy(algorithm.es)
        error = algorithm.es.error
        if isinstance(error, Exception):
            raise RunError(
                f"cmaes failed inside pymoo: {describe_error(error)}. Change sigma or the population."
            ) from error
        if error is not None:
            raise error
