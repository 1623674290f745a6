"""Several runs on one worker, whose designs are scored together.

A batch costs little more than one design. So a searcher that proposes one design at a time runs several times
faster in a pool. Nothing is stored until the pool ends, which suits only evaluations of milliseconds or less.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from metasizer.core.arrays import Array
from metasizer.evaluation.run import Run
from metasizer.evaluation.scorer import Evaluation
from metasizer.evaluation.scoring import Evaluator

from .coroutines import Coroutine, WaitingScorer, evaluate_wanted
from .records import EVALUATION, VALUE

#: The runs in a pool. A rule scores this many designs at once.
POOL_SIZE = 16


class _PooledScorer(WaitingScorer):
    def _evaluate_alone(self) -> None:
        _evaluate_in_one_batch(self.evaluator, [self])


def run_pool(evaluator: Evaluator, searches: Sequence[Callable[[WaitingScorer], Run]]) -> list[Run | None]:
    """Each search's run, or None where it must be made alone.

    That is so if it raised an error, and for all if they disturb each other, as through a global variable.
    """
    runs = [Coroutine(one := _PooledScorer(evaluator), partial(_try, search, one)) for search in searches]
    active = runs
    try:
        while active:
            Coroutine.resume_all(active)
            active = [run for run in active if not run.results]
            _evaluate_in_one_batch(evaluator, [run.scorer for run in active])
    except Exception:
        return [None] * len(runs)
    finally:
        for run in active:
            run.close()
    found = [run.results[0] for run in runs]
    # The first run is made again with no other beside it. Its scores are known, so that costs little.
    alone = _PooledScorer(evaluator)
    alone.known = dict(runs[0].scorer.known)
    again = _try(searches[0], alone)
    same = alone.memory.keys() == runs[0].scorer.memory.keys() and _same_history(found[0], again)
    return found if same else [None] * len(runs)


def _try(search: Callable[[WaitingScorer], Run], scorer: WaitingScorer) -> Run | None:
    try:
        return scorer.with_own_time(search(scorer))
    except Exception:
        return None


def _same_history(one: Run | None, other: Run | None) -> bool:
    if one is None or other is None:
        return False
    columns = [EVALUATION, VALUE]
    return one.evaluations == other.evaluations and np.array_equal(
        one.history[:, columns], other.history[:, columns]
    )


def _evaluate_in_one_batch(evaluator: Evaluator, scorers: Sequence[WaitingScorer]) -> None:
    def evaluate(designs: Array) -> Iterator[tuple[int, Evaluation]]:
        began = time.perf_counter()
        scored = evaluator.score_each(designs)
        seconds = (time.perf_counter() - began) / len(designs)
        for row, (score, error, fallback) in enumerate(scored):
            yield row, Evaluation(score=score, error=error, seconds=seconds, fallback=fallback)

    list(evaluate_wanted(scorers, evaluate))
