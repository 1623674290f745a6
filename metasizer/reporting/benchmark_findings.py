"""What a benchmark on the suite shows, in sentences and as plain text."""

from collections import Counter
from collections.abc import Iterator, Sequence

from metasizer.experiment import statistics as st
from metasizer.experiment.suite.definitions import definitions
from metasizer.experiment.suite.problems import certificate_of
from metasizer.experiment.suite.scores import SINGLE, SuiteScores
from metasizer.experiment.versions import mixed_versions

from .paper import pairwise_sentences
from .wording import aligned, count_of, plural

_MAX_NEW_BESTS = 10


def suite_title(scores: SuiteScores) -> str:
    problem = scores.first_of(next(iter(scores.groups)))
    split = (
        {"test": ", test instances", "train": ", training instances"}[problem.split] if scores.budget else ""
    )
    return f"suite, version {problem.version}{split}"


def rbf_note(scores: SuiteScores, problem_class: str) -> str:
    """A note for a ranking on version 1 that includes rbf, under any label."""
    if scores.budget or scores.labels.get("rbf", "rbf") not in scores.ranking(problem_class).mean_ranks:
        return ""
    return "rbf was developed on these families of cases, so it probably ranks better here than on other problems."


def benchmark_text(by_budget: Sequence[SuiteScores]) -> str:
    """The mean ranks and the findings, for a terminal. A star marks the user's algorithms."""
    lines = [f"Benchmark {suite_title(by_budget[0])}"]
    for scores in by_budget:
        for name, standings in scores.main_standings.items():
            subject, ranked = standings.algorithms[0], scores.ranks[scores.ranks["class"] == name]
            tallies = {
                row["second"]: "{wins}/{ties}/{losses}".format(**row) for row in standings.tally(subject)
            }
            targets = ["Targets reached"] if name == SINGLE else []
            rows = [["", "Mean rank", *targets, "Win/tie/loss" if tallies else ""]]
            for row in ranked.itertuples():
                reached = [f"{row.targets_reached:.0%}"] if targets else []
                label = f"{' ' if row.reference else '*'} {row.algorithm}"
                rows.append([label, f"{row.mean_rank:.2f}", *reached, tallies.get(row.algorithm, "")])
            heading = count_of(len(standings.problems), f"{name} {scores.noun}") + _at_budget(scores)
            heading += f". The wins are those of {subject}." if tallies else ""
            lines += ["", heading, *aligned(rows, gap=2), *filter(None, [rbf_note(scores, name)])]
    return "\n\n".join(["\n".join(lines), *findings(by_budget)])


def findings(by_budget: Sequence[SuiteScores]) -> list[str]:
    """What a reader should know first."""
    last = by_budget[-1]
    skipping: dict[tuple[str, ...], list[str]] = {}
    for algorithm, families in last.skipped.items():
        skipping.setdefault(tuple(families), []).append(algorithm)
    sentences = [
        mixed_versions([invocation for scores in by_budget for invocation in scores.own.invocations]),
        *(text for scores in by_budget for text in _places(scores)),
        *_new_bests(by_budget),
        *_remarks(by_budget),
        *(
            f"{', '.join(algorithms)} cannot run on {count_of(len(families), last.noun)}: {', '.join(families)}."
            for families, algorithms in skipping.items()
        ),
    ]
    if last.first_of(next(iter(last.groups))).split == "train":
        sentences.append(
            "The training instances have no reference runs. Report the results on the test instances."
        )
    return [sentence for sentence in sentences if sentence]


def _at_budget(scores: SuiteScores) -> str:
    return f" at the {scores.budget} budget" if scores.budget else ""


def _places(scores: SuiteScores) -> Iterator[str]:
    for name, standings in scores.main_standings.items():
        ranking, kind = scores.ranking(name), f"{name} {scores.noun}"
        ranks = ranking.mean_ranks
        for algorithm in filter(standings.algorithms.__contains__, scores.own_algorithms):
            if algorithm in ranks:
                place = 1 + sum(rank < ranks[algorithm] for rank in ranks.values())
                text = f"is number {place} of {len(ranks)} on {count_of(len(ranking.problems), kind)}"
                text += _at_budget(scores)
            else:
                text = (
                    f"is not ranked{_at_budget(scores)}, since it has not run on all the {plural(kind)} here"
                )
            yield " ".join([f"{algorithm} {text}.", *pairwise_sentences(standings, algorithm)])


def _new_bests(by_budget: Sequence[SuiteScores]) -> Iterator[str]:
    gains: dict[tuple[str, str], float] = {}
    for run in (run for scores in by_budget for run in scores.own.runs):
        problem, known = definitions()[run.problem], certificate_of(run.problem)
        gain = -float(st.excess(run.final, known.values[0, 0]))
        # Within the tolerance of a stored value, a lower one is no improvement.
        if len(problem.objectives) == 1 and gain > max(
            st.RESOLUTION, problem.tolerance if known.proven else 0
        ):
            gains[run.problem, run.algorithm] = max(gain, gains.get((run.problem, run.algorithm), 0))
    for (name, algorithm), gain in sorted(gains.items(), key=lambda pair: -pair[1])[:_MAX_NEW_BESTS]:
        yield f"On {name}, {algorithm} is {gain:.4%} below the best known value."


def _remarks(by_budget: Sequence[SuiteScores]) -> Iterator[str]:
    runs = (run for scores in by_budget for run in scores.own.runs if run.remark)
    for (algorithm, failed, remark), count in Counter(
        (run.algorithm, run.failed, run.remark) for run in runs
    ).most_common(10):
        which = f"{count_of(count, 'run')} of {algorithm}"
        yield f"{which} failed, and so reached no target: {remark}" if failed else f"In {which}: {remark}"
