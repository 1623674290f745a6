"""The clocks of the benchmarks."""

import time
from functools import partial


def timed(function, *arguments, clock=time.process_time, **options):
    """A call's result and its seconds. They are CPU seconds, unless another clock is given."""
    began = clock()
    return function(*arguments, **options), clock() - began


#: `timed` by the wall clock, for work that may use other processes.
elapsed = partial(timed, clock=time.perf_counter)


def side_by_side(ours, theirs, rounds, clock=time.perf_counter):
    """Time two things in turn, so that both see the same machine load, and give the round with the median ratio."""
    found = [(timed(ours, clock=clock)[1], timed(theirs, clock=clock)[1]) for _ in range(rounds)]
    return sorted(found, key=lambda pair: pair[1] / pair[0])[rounds // 2]
