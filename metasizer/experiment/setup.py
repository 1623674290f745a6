"""The definition of an experiment: checking it, and recording it in a run store that may already hold runs."""

import json
import os
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasizer.case.load import find_case, load_case
from metasizer.case.overrides import as_mapping
from metasizer.case.suite import SuiteCase, own_dispatcher, suite_case
from metasizer.core.aliases import plugin_member
from metasizer.core.searcher import Planner
from metasizer.core.system import System
from metasizer.errors import InputError
from metasizer.evaluation.run import Search, check_pair, default_budget
from metasizer.evaluation.scoring import Evaluator, make_evaluator
from metasizer.loading.plugins import Kind, is_from_file, make, split_specs
from metasizer.validation.options import MAX_TOTAL_EVALUATIONS, MAX_TOTAL_RUNS, check_total

from .edits import EditCheck
from .identity import difference, facts_of
from .records import Key
from .store import RunStore

#: A list in a case's tables that is longer than this is not written out in the report.
_MAX_LIST_LENGTH = 100


def run_seed(seed: int, run: int) -> int:
    """A run's seed. It depends on nothing else, and experiments with different seeds share no run."""
    return int(np.random.SeedSequence([seed, run]).generate_state(1)[0] >> 1)


@dataclass
class Experiment:
    """Cases × dispatchers × algorithms × runs. Plug-ins are by label, and cases by name.

    Attributes:
        search: The settings that all runs share. Its budget applies only if `budget_given`.
        sources: Each case as it was written, for the report.
        options: For a plug-in that was given as an object, its plain attributes: its label does not show them.
        edits: Notices that a user's plug-in is not the one that made a store's runs.
        own_dispatchers: If no dispatcher was given, the label of each case's own.
        evaluators, unsupported: What can run, by case and dispatcher; and why the rest cannot.
    """

    search: Search
    budget_given: bool
    runs: int
    mirror: bool
    systems: dict[str, System] = field(default_factory=dict)
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    dispatchers: dict[str, Any] = field(default_factory=dict)
    algorithms: dict[str, Any] = field(default_factory=dict)
    options: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    edits: EditCheck = field(default_factory=EditCheck)
    own_dispatchers: dict[str, str] = field(default_factory=dict)
    evaluators: dict[tuple[str, str], Evaluator] = field(default_factory=dict)
    unsupported: dict[tuple[str, str, str], str] = field(default_factory=dict)

    def add_cases(self, cases: list[Any], overrides: Any, with_own_dispatchers: bool = False) -> None:
        changes = as_mapping(overrides)
        for case in cases:
            system, problem = load_case(case, changes), suite_case(case)
            if system.name in self.systems:
                raise InputError(f"Two cases are both called {system.name!r}. Give each its own name key.")
            self.systems[system.name] = system
            self.sources[system.name] = source_of(problem or case, changes)
            if with_own_dispatchers:
                label = self.own_dispatchers[system.name] = make("dispatcher", own_dispatcher(case, None))[0]
                if label not in self.dispatchers:
                    self.add_plugins("dispatcher", [label])
        if not self.systems:
            raise InputError("There is no case to compare on. Give at least one.")

    def add_plugins(self, kind: Kind, specs: Any) -> None:
        made = self.algorithms if kind == "algorithm" else self.dispatchers
        for spec in split_specs(specs):
            label, plugin = make(kind, spec)
            if label in made:
                fix = (
                    "Leave one out." if isinstance(spec, str) else "Give each object its own name attribute."
                )
                raise InputError(f"Two {kind}s are both called {label}. {fix}")
            made[label] = plugin
            self.edits.add(kind, label, plugin)
            if not isinstance(spec, str) or is_from_file(spec):
                self.options[kind, label] = {
                    name: repr(value)
                    for name, value in getattr(plugin, "__dict__", {}).items()
                    if isinstance(value, bool | int | float | str | None) and not name.startswith("_")
                }
        if not made:
            raise InputError(f"{kind}s is empty. Give at least one; metasizer list shows them.")

    def check_size(self) -> None:
        """Reject an experiment that is too large, before its runs are listed."""
        repeats = self.runs * (2 if self.mirror else 1)
        each = sum(1 if isinstance(method, Planner) else repeats for method in self.algorithms.values())
        runs = each * len(self.systems)
        fewer = "or give fewer cases, algorithms or dispatchers."
        check_total(runs * len(self.dispatchers), "runs", MAX_TOTAL_RUNS, f"Lower --runs, {fewer}")
        evaluations = runs * sum(int(self.budget(dispatcher)) for dispatcher in self.dispatchers)
        check_total(evaluations, "evaluations", MAX_TOTAL_EVALUATIONS, f"Lower --budget or --runs, {fewer}")

    def check_combinations(self) -> None:
        """Find the supported combinations of case, dispatcher and algorithm. Raise an error if there is none."""
        for case, system in self.systems.items():
            for dispatcher, plugin in self.dispatchers.items():
                if self.own_dispatchers.get(case, dispatcher) != dispatcher:
                    continue
                for algorithm, method in self.algorithms.items():
                    try:
                        if (case, dispatcher) not in self.evaluators:
                            self.evaluators[case, dispatcher] = Evaluator(system, plugin, dispatcher)
                        check_pair(self.evaluators[case, dispatcher], method, algorithm, self.search)
                    except InputError as error:
                        self.unsupported[case, dispatcher, algorithm] = str(error)
        if not self.every_run():
            raise InputError("\n".join(dict.fromkeys(self.unsupported.values())))

    def every_run(self) -> list[Key]:
        """Algorithms take turns, so that other load on the machine slows them equally."""
        return [
            Key(case, dispatcher, algorithm, mirrored, run)
            for case, dispatcher in self.evaluators
            for run in range(1, self.runs + 1)
            for algorithm, method in self.algorithms.items()
            for mirrored in ((False, True) if self.mirror else (False,))
            if (case, dispatcher, algorithm) not in self.unsupported
            and not (isinstance(method, Planner) and (run > 1 or mirrored))
        ]

    def pending(self, store: RunStore) -> list[Key]:
        """The runs that a store still lacks. One whose points are wanted, but were not logged, is made again."""
        finished = store.finished()
        logged = store.finished(with_points=True) if self.search.log_points else finished
        return [
            key for key in self.every_run() if key not in (logged if self._logs_points(key) else finished)
        ]

    def _logs_points(self, key: Key) -> bool:
        return (
            self.search.log_points
            and not key.mirrored
            and not isinstance(self.algorithms[key.algorithm], Planner)
        )

    def logged_numbers(self) -> int:
        """About how many numbers the log of the evaluated points holds."""
        logged = filter(self._logs_points, self.every_run())
        return sum(
            self.budget(key.dispatcher) * (len(self.evaluators[key[:2]].variables) + 3) for key in logged
        )

    def evaluator_of(self, case: str, dispatcher: str, store: RunStore) -> Evaluator | None:
        """A dispatcher of an earlier command can be made again from its label, unless it was an object."""
        evaluator = self.evaluators.get((case, dispatcher))
        if evaluator is None and store.entries("dispatcher")[dispatcher]["options"] is None:
            with suppress(InputError):
                evaluator = make_evaluator(self.systems[case], dispatcher)
        return evaluator

    def is_expensive(self, dispatcher: str) -> bool:
        return bool(plugin_member(self.dispatchers[dispatcher], "expensive"))

    def budget(self, dispatcher: str) -> int:
        return self.search.budget if self.budget_given else default_budget(self.dispatchers[dispatcher])

    def search_of(self, key: Key) -> Search:
        seed = run_seed(self.search.seed, key.run)
        search = replace(
            self.search, budget=self.budget(key.dispatcher), seed=seed, log_points=self._logs_points(key)
        )
        return replace(search, mirrored=True) if key.mirrored else search

    def command(self, bound: bool | None, controller: Any = None) -> str:
        """The command that makes the same runs. A case that came from Python is only named."""
        search = self.search
        words = [source["path"] or f"<{name}>" for name, source in self.sources.items()]
        words += ["--algorithms", ",".join(self.algorithms)]
        if len(set(self.own_dispatchers.values())) < 2:
            words += ["--dispatchers", ",".join(self.dispatchers)]
        words += ["--runs", str(self.runs), *(["--budget", str(search.budget)] if self.budget_given else [])]
        words += ["--population", str(search.population), "--seed", str(search.seed)]
        if search.objectives != ("cost",):
            words += ["--objectives", ",".join(search.objectives)]
        for change in next(iter(self.sources.values()))["set"]:
            words += ["--set", change]
        if controller is not None:
            words += [
                "--controller",
                controller if isinstance(controller, str) else make("dispatcher", controller)[0],
            ]
        if self.mirror:
            words.append("--mirror")
        if search.log_points:
            words.append("--log-points")
        if bound is not None:
            words.append("--bound" if bound else "--no-bound")
        return shlex.join(["metasizer", "compare", *words, "--out", "DIR"])

    def check_against(self, store: RunStore, folder: Any) -> None:
        """Reject a store whose runs are not comparable with these."""

        def conflict(what: str, fix: str) -> InputError:
            return InputError(
                f"--out {folder} holds {what}. Nothing was changed. {fix}, or choose another folder."
            )

        stored = store.entries("case")
        if (absent := [name for name in stored if name not in self.systems]) and set(self.systems) - set(
            stored
        ):
            raise conflict(
                f"a different case, {absent[0]!r}", "To add a case, give those that it holds as well"
            )
        for name in stored.keys() & self.systems.keys():
            if change := difference(store.facts(name), facts_of(self.systems[name])):
                raise conflict(
                    f"a different case or data under the name {name!r}: {change}", "Undo the change"
                )
        for name, kept in store.entries("setting").items():
            if kept != self._settings()[name]:
                text = ",".join(kept) if isinstance(kept, list) else kept
                raise conflict(f"runs with a different {name.removesuffix('s')}", f"Give --{name} {text}")
        for label, kept in store.entries("dispatcher").items():
            if label in self.dispatchers and kept["budget"] != self.budget(label):
                raise conflict(f"runs of {label} with a different budget", f"Give --budget {kept['budget']}")
        for (kind, label), options in self.options.items():
            kept = store.entries(kind).get(label, {}).get("options") or {}
            for name in kept.keys() & options.keys() - {"source_digest", "check_code"}:
                if kept[name] != options[name]:
                    what = f"runs of {label} whose {name} was {kept[name]}, not {options[name]}"
                    raise conflict(what, "Give the object another name attribute")
        if edit := self.edits.first_edit(store):
            raise conflict(
                f"runs of an earlier version of {edit}",
                "If the change cannot affect a run, give the plug-in the attribute check_code = False. "
                "Otherwise rename the new version",
            )
        begun, revisions = {_method_name(key) for key in store.finished()}, store.entries("revision")
        for name, revision in self._revisions(store).items():
            if name in begun and revisions.get(name, 1) != revision:
                raise conflict(f"runs of another version of {name}", "Leave that algorithm out")

    def record_in(self, store: RunStore) -> None:
        """Record what is asked for, in addition to what was asked for before."""
        with store.transaction():
            for name, value in self._settings().items():
                store.put_entry("setting", name, value)
            stored = store.entries("case")
            for name, system in self.systems.items():
                if name not in stored:
                    store.put_entry("case", name, _case_summary(system) | self.sources[name])
                    store.put_facts(name, facts_of(system))
            for label in self.dispatchers:
                content = {"budget": self.budget(label), "options": self.options.get(("dispatcher", label))}
                store.put_entry("dispatcher", label, content)
            for label, method in self.algorithms.items():
                planner, options = isinstance(method, Planner), self.options.get(("algorithm", label))
                store.put_entry("algorithm", label, {"planner": planner, "options": options})
            self.edits.record_in(store)
            for name, revision in self._revisions(store).items():
                store.put_entry("revision", name, revision)
            for last in {key[:4]: key for key in self.every_run()}.values():
                variables = self.evaluators[last.case, last.dispatcher].variables
                store.put_pair(last, sum(variable.searched for variable in variables), "")
            for pair, reason in self.unsupported.items():
                store.put_pair(Key(*pair, False, 0), 0, reason)

    def _revisions(self, store: RunStore) -> dict[str, int]:
        """The revision of each searcher that states one, and has runs still to make with a dispatcher."""
        return {
            _method_name(key): revision_at(self.budget(key.dispatcher))
            for key in self.pending(store)
            if (revision_at := getattr(self.algorithms[key.algorithm], "revision_at", None))
        }

    def _settings(self) -> dict[str, Any]:
        population, seed = int(self.search.population), int(self.search.seed)
        return {"population": population, "seed": seed, "objectives": list(self.search.objectives)}


def _method_name(key: Key) -> str:
    return f"{key.algorithm} with {key.dispatcher}"


def _case_summary(system: System) -> dict[str, Any]:
    """What the report says of a case. Each series has its minimum, mean and maximum."""
    series = {f"{load.name}.power_kw": load.power_kw for load in system.loads}
    series |= {f"{renewable.name}.profile": renewable.profile for renewable in system.renewables}
    if system.grid:
        series["grid.price_per_kwh"] = system.grid.price_per_kwh
    hours = system.timeline.yearly_h
    return {
        "currency": system.currency,
        "steps": len(system.timeline),
        "hours": float(system.timeline.step_h.sum()),
        "periods": len(system.timeline.weights),
        "sizes": {size.name: [size.low, size.high, size.step] for size in system.sizes},
        "series": {
            name: [row.min(), np.average(row, weights=hours), row.max()] for name, row in series.items()
        },
        "stores": [system.parts[store.part].name for store in system.stores],
    }


def listed_cases(cases: Any) -> list[Any]:
    """One case or several, as a list."""
    return (
        [cases]
        if isinstance(cases, str | os.PathLike | Mapping) or not isinstance(cases, Iterable)
        else list(cases)
    )


def source_of(case: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """A case as it was written, for the report."""
    path = os.fspath(case) if isinstance(case, str | os.PathLike) else ""
    texts = [f"{key}={_toml(value)}" for key, value in _abridged(changes).items()]
    return {
        "path": case.name if isinstance(case, SuiteCase) else path,
        "text": _source_text(case),
        "set": texts,
    }


def _source_text(case: Any) -> str:
    if isinstance(case, SuiteCase):
        changes = (f"\n# The suite sets {key} = {_toml(value)}" for key, value in case.set.items())
        return case.path.read_text(encoding="utf-8") + "".join(changes)
    if isinstance(case, System):
        return ""
    if isinstance(case, Mapping):
        return json.dumps(_abridged(case), indent=1, default=str, ensure_ascii=False)
    return find_case(case).read_text(encoding="utf-8-sig")


def _abridged(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _abridged(inner) for key, inner in value.items()}
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value
    items = list(value)
    return (
        f"({len(items):,} values)" if len(items) > _MAX_LIST_LENGTH else [_abridged(item) for item in items]
    )


def _toml(value: Any) -> str:
    """A value as --set reads it."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{json.dumps(key)} = {_toml(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return "none" if value is None else json.dumps(value, default=str, ensure_ascii=False)
