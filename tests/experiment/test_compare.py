"""`compare` and `report` as a user meets them."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from html.parser import HTMLParser

import pandas as pd
import pytest
from cases import depot, small
from experiment.troubles import SMALL, Broken, Flaky, Sampler
from scipy.stats import wilcoxon

import metasizer
from metasizer import InputError
from metasizer.cli import main
from metasizer.reporting.latex import latex_text

SCRIPT, FORMULA, LATEX = "<script>", "=1+1", r"\input{x} 5% & $_^~"


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts += [text.strip()] if text.strip() else []


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A report that is drawn from a copy of the store alone, with awkward names throughout."""
    out, copy = tmp_path_factory.mktemp("out"), tmp_path_factory.mktemp("copy")
    cases = [depot() | {"name": name, "currency": "$<b>$"} for name in (SCRIPT, FORMULA)]
    metasizer.compare(cases, ["pso", Sampler(LATEX), Broken()], out=out, **SMALL | {"bound": True})
    shutil.copy(out / "runs.sqlite", copy)
    assert command("report", copy, "--against", "iterations") == 0
    assert (copy / "runs.csv").read_bytes() == (out / "runs.csv").read_bytes()
    return copy


def test_the_page_is_self_contained_and_names_stay_text(drawn):
    page = Page(drawn)
    assert not page.tags & {"script", "b", "iframe", "object"}
    assert {SCRIPT, FORMULA, LATEX} <= set(page.texts)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert sum(address.startswith("data:image") for address in page.addresses) == 6
    assert page.texts.index("Conclusion") < page.texts.index(f"{SCRIPT} with rule")
    text = " ".join(page.texts)
    for phrase in ("too few runs", "too few cases", "above the optimum", "4 runs failed", "KeyError: 'oops'"):
        assert phrase in text
    assert f"metasizer {metasizer.__version__}, Python" in text


def test_names_stay_text_in_every_csv_file(drawn):
    for name in ("runs.csv", "convergence.csv"):
        assert set(pd.read_csv(drawn / name)["case"]) == {SCRIPT, f"'{FORMULA}"}
    for path in drawn.rglob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not any(cell.startswith("=") for cell in cells), path


def test_names_stay_text_in_latex(drawn):
    assert latex_text(LATEX) == r"\textbackslash{}input\{x\} 5\% \& \$\_\textasciicircum{}\textasciitilde{}"
    failures = (drawn / "tables" / "failures.tex").read_text()
    assert r"\textless{}script\textgreater{} & rule" in failures
    assert "=1+1 & rule" in failures
    for path in drawn.rglob("*.tex"):
        assert not re.search(r"\\input|<", path.read_text(encoding="utf-8")), path


def test_each_figure_has_three_formats(drawn):
    kinds = [f"{case}_rule_{kind}" for case in ("script", "1-1") for kind in ("convergence", "boxes", "ecdf")]
    expected = {f"{kind}.{suffix}" for kind in kinds for suffix in ("png", "svg", "pdf")}
    assert {path.name for path in (drawn / "figures").iterdir()} == expected


def test_the_report_comes_with_the_export_for_iohanalyzer(drawn):
    with zipfile.ZipFile(drawn / "iohanalyzer.zip") as archive:
        index = json.loads(archive.read("algorithm_1/IOHprofiler_f1.json"))
    assert (index["function_name"], index["algorithm"]["name"]) == ("script with rule", "pso")
    values = [run["best"]["y"] for run in index["scenarios"][0]["runs"]]
    assert values == pytest.approx(pd.read_csv(drawn / "runs.csv")["annual_cost"][:2].tolist())


def test_each_dispatcher_operates_the_others_best_design(tmp_path):
    metasizer.compare(depot(), "pso", "rule", out=tmp_path, **SMALL)
    metasizer.compare(depot(), "pso", "milp,peak-shaving", out=tmp_path, **SMALL)
    found = metasizer.compare(depot(), "gwo", "rule", out=tmp_path, **SMALL | {"budget": 24, "runs": 8})
    assert len(found.dispatchers) == 9
    for row in found.dispatchers.to_dict("records"):
        best = found.runs.query("dispatcher == @row['sized_with']").nsmallest(1, "annual_cost").iloc[0]
        sizes = {name: best[name] for name in ("pv.power_kw", "battery.energy_kwh", "battery.power_kw")}
        if row["sized_with"] == row["operated_by"]:
            assert row["annual_cost"] == best["annual_cost"]
        else:
            alone = metasizer.evaluate(depot(), row["operated_by"], set=sizes)
            assert row["annual_cost"] == alone.annual_cost["total"]
            assert row["life_years.battery"] == alone.life_years["battery"]
    costs = found.dispatchers.pivot_table("annual_cost", "sized_with", "operated_by", sort=False)
    excess = costs / costs.min(axis=None) - 1
    sizer, operator = costs.stack().idxmin()
    sentence, table = (
        text for text in found.conclusion if "cross-evaluation" in text or "Sized with" in text
    )
    assert f"comes from sizing with {sizer} and operating by {operator}" in sentence
    assert f"operating by another dispatcher can raise it by {excess.loc[sizer].max():.2%}" in sentence
    assert [line.split() for line in table.splitlines()[-4:]] == [
        ["Sized", "with", *costs.columns],
        *([name, *map("{:.2%}".format, row)] for name, row in excess.iterrows()),
    ]
    assert table in repr(found) and f"<td>{excess.iloc[0, 1]:.2%}</td>" in found._repr_html_()


def test_the_bias_check_catches_a_searcher_that_is_drawn_to_zero():
    class Timid(metasizer.Searcher):
        def search(self, problem, rng):
            problem.evaluate(rng.random((problem.population, problem.dimensions)) ** 8)

    found = metasizer.compare(
        depot(), [Timid(), "random"], mirror=True, set={"pv.capex_per_kw": 1e5}, **SMALL | {"runs": 10}
    )
    assert list(found.bias["verdict"]) == ["worse mirrored", "no bias shown"]
    assert len(found.runs) == len(found.mirrored_runs) == 20


def test_fronts(tmp_path):
    options = SMALL | {"draw": True, "budget": 60}
    found = metasizer.compare(depot(), "nsga2,random,pso", objectives="cost,peak", out=tmp_path, **options)
    assert list(found.skipped["algorithm"]) == ["pso"]
    assert found.summary["hypervolume"].between(0, 1, inclusive="neither").all()
    fronts = pd.read_csv(tmp_path / "fronts.csv")
    for _, front in fronts.groupby(["algorithm", "run"]):
        assert front["annual_cost"].is_monotonic_increasing
        assert front["peak_kw"].is_monotonic_decreasing
    assert (tmp_path / "figures" / "case_rule_fronts.pdf").exists()


def test_a_planner_runs_once_and_is_in_no_test():
    found = metasizer.compare(depot(), "pso,joint,gwo", "milp", mirror=True, **SMALL)
    (plan,) = found.runs.query("algorithm == 'joint'").to_dict("records")
    alone = metasizer.size(depot(), "joint", "milp").to_dict()
    assert plan["annual_cost"] == alone["annual_cost"]["total"]
    assert plan["claimed_cost"] == alone["plan"]["claimed_cost"]
    assert found.tests[["first", "second"]].to_numpy().tolist() == [["pso", "gwo"]]
    assert "joint" not in set(found.mirrored_runs["algorithm"])


def test_failures_are_counted_and_a_failed_run_is_tried_again(tmp_path):
    broken = Broken()
    broken.name = "mine"
    found = metasizer.compare(depot(), [broken, "pso"], Flaky(), out=tmp_path, **SMALL)
    counts = found.failures.set_index("error")
    assert counts.loc["KeyError: 'oops'", "runs"] == 2
    assert counts.loc["ArithmeticError: unlucky", "evaluations"] == found.runs["failed_evaluations"].sum() > 0
    assert metasizer.compare(depot(), Sampler("mine"), Flaky(), out=tmp_path, **SMALL).runs["feasible"].all()


def test_a_dispatcher_that_cannot_operate_a_case_is_left_out():
    ramped = {"battery.ramp_down_s": 60}
    found = metasizer.compare(depot(), "pso", "rule,milp", set=ramped, **SMALL)
    assert set(found.runs["dispatcher"]) == {"milp"}
    assert "needs foresight" in " ".join(found.conclusion)
    with pytest.raises(InputError, match="needs foresight"):
        metasizer.compare(depot(), "pso", "rule", set=ramped, **SMALL)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"algorithms": "pso,pso"}, "both called pso"),
        ({"algorithms": ""}, "algorithms is empty"),
        ({"algorithms": "gwoo"}, "Did you mean gwo"),
        ({"cases": [depot(), depot()]}, "both called 'case'"),
        ({"cases": []}, "no case"),
        ({"cases": 3}, "must be a path"),
        ({"runs": 0}, "runs is 0"),
        ({"budget": 0}, "budget is 0"),
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": 2, "scheduler": "inproc://none"}, "Leave one out"),
        ({"against": "iteration"}, "Did you mean iterations"),
        ({"target": 5}, "target is 5"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, bad, message):
    with pytest.raises(InputError, match=message):
        metasizer.compare(**{"cases": depot(), "out": tmp_path / "out"} | SMALL | bad)
    assert not (tmp_path / "out").exists()


def test_the_command_in_the_report_repeats_the_runs(tmp_path, capsys):
    changes = ["--set", "battery.power_kw={ min = 500, max = 900 }", "--set", "name=It's a day"]
    options = ["--algorithms", "pso(inertia=0.5),pso", "--runs", 2, "--budget", 20, "--seed", 7, "--no-bound"]
    assert command("compare", "substation-day", *options, *changes, "--out", tmp_path / "a") == 0
    assert "pso(inertia=0.5)" in capsys.readouterr().out
    (text,) = (text for text in Page(tmp_path / "a").texts if text.startswith("metasizer compare"))
    assert command(*shlex.split(text)[1:-1], tmp_path / "b", "--no-draw") == 0
    first, second = (pd.read_csv(tmp_path / name / "runs.csv").drop(columns="seconds") for name in "ab")
    pd.testing.assert_frame_equal(first, second)


def test_no_feasible_design_gives_a_report_and_status_3(tmp_path):
    case = small([10, 10], generator={"diesel": {"power_kw": {"min": 0, "max": 5}, "capex_per_kw": 1}})
    text = "\n".join(f"{key} = {json.dumps(value).replace(': ', ' = ')}" for key, value in case.items())
    (tmp_path / "weak.toml").write_text(text)
    options = ["--runs", 2, "--budget", 10, "--mirror", "--dispatchers", "rule,milp"]
    assert command("compare", tmp_path / "weak.toml", *options, "--out", tmp_path / "out") == 3
    assert "no run found a feasible design" in " ".join(Page(tmp_path / "out").texts)
    assert "annual_cost" in pd.read_csv(tmp_path / "out" / "convergence.csv")


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from metasizer.cli import app; app(['compare', '--help'], standalone_mode=False); "
        "sys.exit(bool({'numba', 'pandas', 'matplotlib', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_ranks_and_tests_across_cases_follow_from_the_medians_of_the_runs():
    cases = [
        depot() | {"name": f"rate {rate}", "finance": {"years": 20, "discount_rate": rate / 100}}
        for rate in (2, 5, 9)
    ]
    found = metasizer.compare(
        cases, "pso,random", "rule", runs=3, budget=20, population=5, bound=False, jobs=1
    )
    medians = found.runs.pivot_table("annual_cost", "case", "algorithm", "median")
    ranks = found.ranks.set_index("algorithm")["mean_rank"]
    assert ranks.to_dict() == pytest.approx(medians.rank(axis=1).mean().to_dict())
    (test,) = found.tests_across_cases.itertuples()
    assert (test.cases, test.first, test.second) == (3, "pso", "random")
    assert test.p == pytest.approx(wilcoxon(medians["pso"], medians["random"]).pvalue)
