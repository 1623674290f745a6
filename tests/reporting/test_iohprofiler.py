"""The export for IOHanalyzer, as IOHprofiler's own Python package reads it."""

import json
import zipfile

import pytest
from cases import depot
from experiment.troubles import SMALL, Broken, Sampler

import metasizer
from metasizer.experiment.measures import standings_of
from metasizer.experiment.store import open_store
from metasizer.reporting.iohprofiler import write_iohanalyzer

iohinspector = pytest.importorskip("iohinspector")

#: The last two names differ only in characters that the export leaves out.
LABELS = {"pso": "pso", "Broken": "Broken", "<b>蚁群": "b蚁群", "b蚁群": "b蚁群 (2)"}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A comparison, and the folder into which its export is unpacked."""
    out = tmp_path_factory.mktemp("out")
    algorithms = ["pso", Broken(), Sampler("<b>蚁群"), Sampler("b蚁群")]
    found = metasizer.compare(depot(), algorithms, "rule,peak-shaving", out=out, **SMALL)
    with open_store(out, write=False) as store:
        write_iohanalyzer(standings_of(store.read(), "value"), out / "iohanalyzer.zip")
    with zipfile.ZipFile(out / "iohanalyzer.zip") as archive:
        archive.extractall(out / "unpacked")
    return found, out / "unpacked"


def test_iohinspector_reads_every_improvement_of_every_run(exported):
    found, folder = exported
    manager = iohinspector.DataManager()
    manager.add_folder(str(folder))
    assert manager.n_runs == len(found.runs) == 16
    assert not any(function.maximization for function in manager.functions)
    overview, rows = manager.overview.to_dicts(), manager.load(monotonic=False).to_dicts()
    runs = {(run["function_name"], run["algorithm_name"], run["run_id"]): run for run in overview}
    for stored in found.runs.itertuples():
        run = runs[f"{stored.case} with {stored.dispatcher}", LABELS[stored.algorithm], stored.run]
        read = [(row["evaluations"], row["raw_y"]) for row in rows if row["data_id"] == run["data_id"]]
        history = found.convergence.query("dispatcher == @stored.dispatcher")
        assert (run["evals"], read[0][0], read[-1]) == (24, 1, (24, run["best_y"]))
        if stored.error:
            assert run["best_y"] > history["annual_cost"].max()
            continue
        own = history.query("algorithm == @stored.algorithm and run == @stored.run")
        improvements = list(zip(own["evaluation"], own["annual_cost"], strict=True))
        assert read[: len(improvements)] == improvements
        assert run["best_y"] == improvements[-1][1] == pytest.approx(stored.annual_cost)


def test_the_index_has_what_iohanalyzer_needs(exported):
    found, folder = exported
    index = json.loads((folder / "algorithm_1" / "IOHprofiler_f2.json").read_text(encoding="ascii"))
    # IOHanalyzer takes a lower version for its older format.
    assert tuple(map(int, index["version"].split("."))) >= (0, 3, 3)
    assert (index["maximization"], index["attributes"]) == (False, ["evaluations", "raw_y"])
    (scenario,) = index["scenarios"]
    stored = found.run_group(found.runs["case"][0], "peak-shaving").searchers["pso"][0]
    best = scenario["runs"][0]["best"]
    assert best["x"] == [*stored.sizes.values(), *stored.assessment.settings.values()]
    assert (len(best["x"]), best["evals"]) == (scenario["dimension"], stored.history[-1, 0])
