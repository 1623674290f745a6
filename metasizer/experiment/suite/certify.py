"""Computing a problem's certificate: by enumeration, by a linear program, or by a long search and the lower bound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasizer.case.load import read_case
from metasizer.core.arrays import Array, Indices
from metasizer.core.dominance import non_dominated
from metasizer.core.schedule import Operation
from metasizer.costs.cashflow import CashFlow
from metasizer.errors import RunError
from metasizer.evaluation.function import CaseFunction
from metasizer.evaluation.run import Search, run_algorithm
from metasizer.evaluation.scorer import Scorer
from metasizer.evaluation.scoring import Evaluator
from metasizer.evaluation.workers import Workers
from metasizer.loading.plugins import make
from metasizer.optimization.bound import DEFAULT_EFFORT, lower_bound

from .definitions import Definition
from .problems import Certificate
from .reference import reference_runs

#: A linear problem is proven if its best design is within this fraction of the LP's optimum.
LINEAR_TOLERANCE = 1e-5
#: Designs are kept to this many digits. That also keeps them clear of a limit by more than rounding error.
_DIGITS = 7
_CHUNK = 20_000
#: What random search reaches is the median of this many runs.
_RANDOM_RUNS = 9


class _Effort(NamedTuple):
    """How long a search for a certificate is.

    Attributes:
        runs, multiple: The runs of each algorithm, and their budget as a multiple of the problem's.
        polish_rounds: The rounds of the local search that follows, for one objective.
        front_points: A front is thinned to this many points for each objective.
        bound_effort: The linear programs for the lower bound. With the default, the search starts from its sizes.
    """

    algorithms: tuple[str, ...]
    runs: int
    multiple: int
    polish_rounds: int = 0
    front_points: int = 0
    bound_effort: int = DEFAULT_EFFORT


def _effort(definition: Definition) -> _Effort:
    first_version, expensive = definition.version == 1, definition.evaluator.expensive
    if len(definition.objectives) > 1:
        if first_version:
            return _Effort(("nsga2",), 3, 25, front_points=300)
        return _Effort(("nsga2", "sms-emoa"), 1, 4 if expensive else 10, front_points=200)
    if definition.bi_level:
        return _Effort(("auto",), 2, 5 if first_version else 1, 60)
    if first_version:
        return _Effort(("auto", "de-classic"), 3, 25, 600)
    # Under a rule, most of the distance to the bound is the rule's own loss, and more effort would gain little.
    algorithms, multiple = (("auto",), 3) if expensive else (("auto", "l-shade"), 10)
    return _Effort(algorithms, 2, multiple, 400, bound_effort=30)


def certify(definition: Definition, workers: Workers) -> Certificate:
    """A problem's certificate, from its definition. A search also starts from the best of the reference runs."""
    f = CaseFunction(definition.evaluator, definition.objectives)
    if definition.certificate == "enumeration":
        chunk_bests = workers.map(_best_of_chunk, f, range(0, count_designs(f), _CHUNK))
        designs, values = _best(f, np.vstack(list(chunk_bests)))
        found = Certificate(True, designs, values, float(values[0, 0]) if len(f.objectives) == 1 else None)
    elif definition.certificate == "linear":
        found = _solve_linear(definition, f)
    else:
        starts = workers.map(_search, definition.evaluator, _searches(definition))
        found = from_designs(definition, np.vstack(list(starts)))
    if "small" in definition.budgets and len(f.objectives) == 1:
        return replace(found, random_value=_random_value(f, definition.budgets["small"]))
    return found


def from_designs(definition: Definition, designs: Array) -> Certificate:
    """The certificate of a search that has found some designs."""
    f, effort = CaseFunction(definition.evaluator, definition.objectives), _effort(definition)
    if len(f.objectives) > 1:
        designs, values = _best(f, _shortened_every_way(f, designs))
        kept = _spread(values, effort.front_points * len(f.objectives))
        return Certificate(False, designs[kept], values[kept], None)
    # The best design often lies at the edge of a step in the cost, such as one more replacement. Rounding may push it
    # over that edge, so its close neighbours compete too.
    steps = 1e-6 * np.random.default_rng(0).standard_normal((8, len(f.names))) * (f.upper - f.lower)
    candidates = _shortened_every_way(f, np.vstack([designs, _best(f, designs)[0] + steps]))
    designs, values = _polish(f, _best(f, candidates)[0], effort.polish_rounds)
    if definition.bi_level:
        designs, values = clear_of_steps(f, designs[0], definition.tolerance)
    return Certificate(False, designs, values, _bound(definition, effort.bound_effort))


def clear_of_steps(f: CaseFunction, design: Array, tolerance: float) -> tuple[Array, Array]:
    """The best design near this one whose close neighbours have its value, within the tolerance; and that value.

    A MILP's schedule is optimal only within its gap. At the edge of a step in the cost, a rounding error then decides
    on which side a design falls, and another processor would not repeat its value.
    """
    rng = np.random.default_rng(0)
    shakes = 1 + tolerance / 100 * rng.standard_normal((32, len(design)))

    def is_repeatable(candidate: Array, value: Array) -> bool:
        shaken, violation = f.evaluate(f.rounded(candidate * shakes))
        return not violation.any() and np.allclose(shaken, value, rtol=tolerance, atol=0)

    for longest in (1e-2, 1e-3, 1e-3, 1e-4):
        moves = np.geomspace(1e-5, longest, 96)[:, None] * rng.standard_normal((96, len(design)))
        nearby = np.vstack([design, _shortened(f, design * (1 + moves))])
        values, violation = f.evaluate(nearby)
        order = np.lexsort((values[:, 0], violation))
        best = next((at for at in order if is_repeatable(nearby[at], values[at])), None)
        if best is None:
            raise RunError("No design near the best one has a value that can be repeated")
        design, value = nearby[best], values[best]
    return design[None], value[None]


def _bound(definition: Definition, effort: int) -> float:
    system = definition.evaluator.system
    if effort < DEFAULT_EFFORT and system.grid is None:
        # An hourly year without a grid converges slowly. Its prices are constant and its stores lose nothing while
        # idle, so the means of any schedule over six hours are feasible on the means of the series, at the same cost.
        own_steps = {
            key.removesuffix("file") + "step": "1h" for key in definition.set if key.endswith(".file")
        }
        system, effort = read_case(definition, own_steps | {"time.step": "6h"}).system, DEFAULT_EFFORT
    bound = lower_bound(system, effort).lower_bound
    return bound if bound > 0 or effort >= DEFAULT_EFFORT else _bound(definition, DEFAULT_EFFORT)


def _random_value(f: CaseFunction, budget: int) -> float:
    """The median result of random search, over the runs that find a feasible design."""
    rng, bests = np.random.default_rng(0), list[float]()
    while len(bests) < _RANDOM_RUNS:
        bests += _best(f, rng.uniform(f.lower, f.upper, (budget, len(f.names))))[1][:, 0].tolist()
    return float(np.median(bests))


def count_designs(f: CaseFunction) -> int:
    """The number of designs of a problem in whole units."""
    return int(np.prod(_levels(f)))


def designs_at(f: CaseFunction, numbers: Indices) -> Array:
    """The designs with these numbers in the enumeration."""
    return f.rounded(f.lower + np.transpose(np.unravel_index(numbers, _levels(f))) * f.steps)


def _levels(f: CaseFunction) -> tuple[int, ...]:
    return tuple(np.rint((f.upper - f.lower) / f.steps).astype(int) + 1)


def _best_of_chunk(f: CaseFunction, first: int) -> Array:
    return _best(f, designs_at(f, np.arange(first, min(first + _CHUNK, count_designs(f)))))[0]


def _best(f: CaseFunction, designs: Array) -> tuple[Array, Array]:
    """The best feasible design, or the non-dominated ones; and their objectives."""
    values, violation = f.evaluate(designs)
    designs, values = designs[violation == 0], values[violation == 0]
    kept = non_dominated(values)
    return designs[kept], values[kept]


def _shortened(f: CaseFunction, designs: Array, to_whole: np.ufunc = np.rint) -> Array:
    """Designs with `_DIGITS` digits of their ranges."""
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(f.upper)))
    return f.rounded(to_whole(designs * scale) / scale)


def _shortened_every_way(f: CaseFunction, designs: Array) -> Array:
    """Each design shortened three times: to the nearest, up and down."""
    return np.vstack([_shortened(f, designs, to_whole) for to_whole in (np.rint, np.ceil, np.floor)])


def _solve_linear(definition: Definition, f: CaseFunction) -> Certificate:
    """With linear costs under `milp`, one LP over sizes and schedule bounds the optimum, and its sizes attain it."""
    # These import HiGHS.
    from metasizer.optimization.benders.decomposition import Decomposition
    from metasizer.optimization.benders.master import MasterProblem

    system = definition.evaluator.system
    if any(part.cycle_life or part.life_hours or part.om_per_kw_hour for part in system.parts):
        raise RunError(f"{definition.name} has costs that are not linear, so no LP can certify it")
    prices = CashFlow(system).ownership(Operation.unused(system))
    master = MasterProblem(
        low=system.lowest, high=system.highest, cost=prices, rows=np.zeros((0, len(prices)))
    )
    optimum = Decomposition(system, "case").minimise(master, tolerance=1e-8, max_solves=1000)
    if optimum.point is None:
        raise RunError(f"{definition.name} has no feasible design")
    searched = [size.searched for size in system.sizes]
    designs, values = _best(f, _shortened_every_way(f, optimum.point[None, searched]))
    # The solver is exact only to a tolerance, so the bound is lowered by that much.
    bound = optimum.bound - 1e-7 * abs(optimum.bound)
    return Certificate(bool(values[0, 0] - bound <= LINEAR_TOLERANCE * abs(bound)), designs, values, bound)


def _searches(definition: Definition) -> list[tuple[str, Search]]:
    search, effort, fronts = definition.search(), _effort(definition), len(definition.objectives) > 1
    long = replace(
        search,
        budget=effort.multiple * search.budget,
        population=200 if fronts else 30,
        mirrored=False,
        black_box=effort.bound_effort < DEFAULT_EFFORT,
    )
    searches = [
        (algorithm, replace(long, seed=seed))
        for algorithm in effort.algorithms
        for seed in range(effort.runs)
    ]
    if fronts:
        # A search for the whole front seldom reaches its ends.
        end = replace(long, budget=long.budget // 4, population=30, black_box=True)
        ends = [("auto", replace(end, objectives=(name,))) for name in search.objectives]
        return searches if definition.version == 1 else searches + ends
    own = (run for run in reference_runs(definition.version).runs if run.problem == definition.name)
    if best := min(own, key=lambda run: run.final, default=None):
        searches.append((best.algorithm, replace(definition.search(best.budget), seed=best.seed)))
    return searches


def _search(evaluator: Evaluator, task: tuple[str, Search]) -> Array:
    """The searched values of a run's best design, or of its front."""
    run = run_algorithm(Scorer(evaluator), make("algorithm", task[0])[1], task[1])
    designs = run.design[None] if run.front is None else np.column_stack(list(run.front.variables.values()))
    return designs[:, [variable.searched for variable in evaluator.variables]]


def _polish(f: CaseFunction, designs: Array, rounds: int) -> tuple[Array, Array]:
    """A local search by random steps of every length, each along a few of the axes."""
    rng, shape = np.random.default_rng(0), (8, len(f.names))
    for _ in range(rounds):
        moved = rng.random(shape) < rng.random((shape[0], 1))
        steps = rng.standard_normal(shape) * moved * 10 ** rng.uniform(-6, -0.5, (shape[0], 1))
        trials = _shortened(f, designs[0] + steps * (f.upper - f.lower))
        designs = _best(f, np.vstack([designs, trials]))[0]
    return _best(f, designs)


def _spread(values: Array, count: int) -> Indices:
    """At most `count` rows of a front: the best in each objective, then the farthest from those chosen."""
    if len(values) <= count:
        return np.arange(len(values))
    scaled = values / np.ptp(values, axis=0)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    distance = np.min([np.linalg.norm(scaled - scaled[at], axis=1) for at in chosen], axis=0)
    while len(chosen) < count:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)
