"""Short labels for algorithms. They change what tables and figures show, and never what a run store holds."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from metasizer.display.text import split_items
from metasizer.errors import InputError, suggest
from metasizer.loading.plugins import label_of

from .records import Records, RunRecord

Labels: TypeAlias = Mapping[str, str] | str


def read_labels(labels: Any, names: Collection[str]) -> dict[str, str]:
    """The label of some of the algorithms `names`, from a mapping or from text such as ``pso=PSO,mine.py:run=Mine``."""
    example = 'such as "pso=PSO,mine.py:search=Mine"'
    if isinstance(labels, str):
        pairs = [item.rpartition("=")[::2] for item in split_items(labels)]
    elif isinstance(labels, Mapping | None):
        pairs = list((labels or {}).items())
    else:
        raise InputError(f"labels is {labels!r}, but it must be a dictionary, or text {example}.")
    by_name = {}
    for given, label in pairs:
        if not (isinstance(given, str) and isinstance(label, str) and given.strip() and label.strip()):
            raise InputError(f"labels: write each as ALGORITHM=LABEL, {example}.")
        by_name[known_name("labels", given, names)] = " ".join(label.split())
    for label, count in Counter(by_name.get(name, name) for name in dict.fromkeys(names)).items():
        if count > 1:
            raise InputError(f"labels: {count} algorithms would be called {label}. Give each its own label.")
    return by_name


def known_name(option: str, given: str, names: Collection[str]) -> str:
    """Which of the algorithms `names` is meant, however its options are spaced and ordered."""
    name = given.strip() if given.strip() in names else label_of(given)
    if name not in names:
        raise InputError(
            f"{option}: {given.strip()} is not one of the algorithms. {suggest(name, list(names))}"
        )
    return name


def relabelled(records: Records, labels: Mapping[str, str]) -> Records:
    """The same records, with a label in place of some algorithms' names."""
    if not labels:
        return records

    def label(name: str) -> str:
        return labels.get(name, name)

    def renamed(record: RunRecord) -> RunRecord:
        return replace(record, key=record.key._replace(algorithm=label(record.key.algorithm)))

    groups = [
        replace(
            group,
            searchers={label(name): list(map(renamed, runs)) for name, runs in group.searchers.items()},
            mirrored={label(name): list(map(renamed, runs)) for name, runs in group.mirrored.items()},
            planners={label(name): renamed(run) for name, run in group.planners.items()},
        )
        for group in records.groups
    ]
    return replace(
        records,
        groups=groups,
        skipped=[(case, dispatcher, label(name), why) for case, dispatcher, name, why in records.skipped],
        trials=[replace(trial, run=renamed(trial.run)) for trial in records.trials],
        labels=dict(labels),
    )
