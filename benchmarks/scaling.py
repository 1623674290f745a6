"""How time and memory grow with ten times the steps, scenarios or runs.

Each size runs in a process of its own. For `rule`, memory is the peak that Python, NumPy and Numba allocate
during the search. HiGHS allocates outside them, so for `milp` it is the growth of the process's peak size.
"""

import multiprocessing
import resource
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import metasizer

from .cases import substation_days
from .speed import seconds

BUDGET = {"rule": 3000, "milp": 60}


def _measure(dispatcher, grown, factor):
    system = substation_days(1 if grown == "runs" else 2 * factor, as_scenarios=grown == "scenarios")

    def work():
        if grown != "runs":
            metasizer.size(system, "pso", dispatcher, budget=BUDGET[dispatcher], jobs=1, bound=False)
            return
        with tempfile.TemporaryDirectory() as folder:
            options = {
                "runs": 2 * factor,
                "budget": BUDGET[dispatcher],
                "jobs": 1,
                "bound": False,
                "draw": False,
            }
            metasizer.compare([system], "pso", dispatcher, out=folder, **options)

    # Imports and compiled kernels are loaded on the smallest case, so that they count toward neither size.
    with tempfile.TemporaryDirectory() as folder:
        tiny = metasizer.load_case("substation-day", {"time.step": "2h"})
        metasizer.compare(
            [tiny], "pso", dispatcher, runs=1, budget=5, jobs=1, bound=False, draw=False, out=folder
        )
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    taken = seconds(work)
    if dispatcher == "milp":
        return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    tracemalloc.start()
    work()
    return taken, tracemalloc.get_traced_memory()[1]


def growth():
    """Rows of the dispatcher, what grows, and the ratios of time and memory."""
    for dispatcher in BUDGET:
        for grown in ("steps", "scenarios", "runs"):
            found = []
            for factor in (1, 10):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    found.append(pool.submit(_measure, dispatcher, grown, factor).result())
            yield dispatcher, grown, found[1][0] / found[0][0], found[1][1] / found[0][1]
