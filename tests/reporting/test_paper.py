"""The tables and figures for a paper, which `compare` and `benchmark` share; and labels and rivals."""

import json
import re
import shutil
import subprocess
import zipfile
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasizer
from metasizer.experiment.standings import Course, ProblemRuns, Standings, history_of
from metasizer.reporting import panels, style
from metasizer.reporting.latex import Cell, Layout, latex_tables
from metasizer.reporting.paper import pairwise_sentences, paper_tables, statistics_table, times_table

LONG_NAMES = [
    f"mealpy:Original{'WXYZ' * (1 + at % 4)}(first_option=0.{at}, mode='single')" for at in range(15)
]


def standings(samples, measure="value"):
    """From each problem's final values, by algorithm."""
    problems = []
    for name, by_algorithm in samples.items():
        runs = {
            algorithm: [
                Course(value, history_of([1, 50], [2 * value, value]), 100, 1 + value % 2) for value in values
            ]
            for algorithm, values in by_algorithm.items()
        }
        problems.append(ProblemRuns(name, "Annual cost (EUR)", 100, 2, runs))
    return Standings(measure, problems)


def random_standings(seed, names=("mine", "a", "b", "c"), problems=5, scale=1000):
    rng = np.random.default_rng(seed)
    return standings(
        {
            f"problem-{at}": {name: scale * (20 + rng.normal(rng.normal(), 1, 12)) for name in names}
            for at in range(problems)
        }
    )


def test_the_statistics_equal_a_hand_calculation():
    table = statistics_table(standings({"p": {"mine": [1, 2, 3, 4, 10], "rival": [11, 12, 13, 14, 15]}}), "x")
    assert table.data.iloc[:, 2:].to_numpy() == pytest.approx(
        np.array([[4, 13], [12.5**0.5, 2.5**0.5], [1, 11], [10, 15]])
    )
    assert table.bold == {(0, 2), (1, 3), (2, 2), (3, 2)}
    assert (table.marks, table.rows[-1]) == ({(0, 3): "+"}, ["Win/tie/loss", "", "", "1/0/0"])
    assert r"p & Mean & \textbf{4} & 13\makebox[1.1em][r]{+} \\" in table.latex()


def test_a_higher_hypervolume_is_better():
    table = statistics_table(
        standings({"p": {"mine": [0.1, 0.2, 0.3, 0.4], "rival": [0.5, 0.6, 0.7, 0.8]}}, "hypervolume"), "x"
    )
    assert table.rows[2:4] == [["", "Best", "0.4", "0.8"], ["", "Worst", "0.1", "0.5"]]
    assert table.bold == {(0, 3), (1, 2), (1, 3), (2, 3), (3, 3)}
    assert table.marks == {(0, 3): "−"}


def test_the_mean_of_a_few_feasible_runs_is_not_the_best():
    table = statistics_table(
        standings({"p": {"lucky": [1, np.inf, np.inf], "sure": [5, 6, 7], "none": [np.inf] * 3}}), "x"
    )
    assert [row[1:] for row in table.rows[:5]] == [
        ["Mean", "1", "6", "–"],
        ["Std. dev.", "–", "1", "–"],
        ["Best", "1", "5", "∞"],
        ["Worst", "∞", "7", "∞"],
        ["Valid runs", "1", "3", "0"],
    ]
    assert table.bold == {(0, 3), (1, 3), (2, 2), (3, 3)}
    assert "too few runs" in table.caption


@pytest.mark.parametrize("seed", range(4))
def test_the_marks_are_scipys_rank_sum_tests_with_holms_correction(seed):
    given = random_standings(seed)
    table, expected = statistics_table(given, "x"), {}
    for row, problem in enumerate(given.problems):
        mine = problem.finals("mine")
        tests = {name: stats.mannwhitneyu(mine, problem.finals(name), method="exact") for name in "abc"}
        going = True
        for left, name in zip((3, 2, 1), sorted(tests, key=lambda name: tests[name].pvalue), strict=True):
            going &= tests[name].pvalue < 0.05 / left
            expected[4 * row, 3 + "abc".index(name)] = (
                ("+" if tests[name].statistic < 72 else "−") if going else "="
            )
    assert table.marks == expected
    assert len(set(expected.values())) > 1
    for column, tally in enumerate(table.footer[3:], 3):
        marks = [mark for (_, at), mark in expected.items() if at == column]
        assert tally == "/".join(str(marks.count(mark)) for mark in "+=−")


def test_the_signed_rank_test_is_scipys():
    given = random_standings(0, ("mine", "a"), problems=12)
    best = [min(problem.finals(name).min() for name in problem.runs) for problem in given.problems]
    mine, theirs = ([np.median(problem.finals(name)) for problem in given.problems] for name in ("mine", "a"))
    (row,) = given.tally("mine")
    assert row["p"] == pytest.approx(stats.wilcoxon(np.subtract(mine, theirs) / best).pvalue)


def test_the_conclusion_tells_of_a_searcher_that_differs_on_every_problem():
    """Three problems are too few for any test across them."""

    def corner(f, lower, upper, budget, rng):
        f(upper - 0.01 * rng.random() * (upper - lower))

    problems = "highway-units,substation-units,substation-rule"
    result = metasizer.benchmark(corner, problems=problems, runs=8, rivals="pso,gwo")
    text = " ".join(repr(result).split())
    assert "0 wins, 0 ties and 6 losses" in text
    assert "loses more often than it wins against pso and gwo" in text
    assert result.tally[["second", "losses"]].to_numpy().tolist() == [["pso", 3], ["gwo", 3]]
    assert set(result.tests["verdict"]) == {"second is better"}


def test_the_conclusion_claims_no_difference_where_none_is_shown():
    (sentence,) = pairwise_sentences(standings({"p": {"mine": [1, 3, 5, 7], "a": [2, 4, 6, 8]}}), "mine")
    assert sentence == "No rank-sum test on a single problem tells mine from a rival."


def test_the_times_are_medians():
    assert times_table([standings({"p": {"mine": [2, 3, 5], "a": [2, 4, 5]}})], "x").rows == [["p", "2", "1"]]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "names", [LONG_NAMES, [r"a_b&c%d#e$f{g}~^\input{x}", "Problem", "[1]", *"abcdefghijkl"]]
)
def test_large_tables_compile_and_fit_their_pages(names, tmp_path):
    given = random_standings(0, names, problems=25, scale=1e6)
    body = "\\clearpage\n".join(
        table.latex() for table in (*paper_tables(given), times_table([given], "times"))
    )
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\maxdeadcycles=1000\extrafloats{200}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    assert not re.findall(r"Overfull.*|Float too large.*", done.stdout)


def test_a_table_in_parts_has_every_cell_once():
    table = statistics_table(random_standings(1, LONG_NAMES, problems=25, scale=1e6), "x")
    latex = table.latex()
    assert latex.count(r"\begin{table}") > 6
    assert sorted(re.findall(r"\d+,\d{3},\d{3}", latex)) == sorted(
        re.findall(r"\d+,\d{3},\d{3}", str(table.rows))
    )
    assert len(set(re.findall(r"\\label\{(.*)\}", latex))) == latex.count(r"\begin{table}")


def test_the_parts_of_a_wide_table_are_about_equal():
    """Ten of these columns fit a page beside the names."""
    layout = Layout(["Name", *["Cost"] * 12], [False, *[True] * 12], False, 1, [])
    latex = latex_tables("Costs.", "costs", layout, [[Cell("1,000", False, None)] * 13])
    assert re.findall(r"begin\{tabular\}\{(.*)\}", latex) == ["lrrrrrr"] * 2
    assert re.findall(r"caption\{(.*)\}", latex) == ["Costs.", "Costs (continued)."]


def assert_text_fits(figure):
    """Every legend entry and tick label is inside the figure and clear of the others, and no panel has collapsed."""
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    texts = [text for legend in legends for text in legend.get_texts()]
    for axes in figure.axes:
        assert min(axes.bbox.width, axes.bbox.height) > 0.9 * figure.dpi
        texts += axes.texts
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            texts += [
                tick.label1
                for tick in axis.get_major_ticks(len(axis.get_majorticklocs()))
                if low <= tick.get_loc() <= high
            ]
    boxes = [
        (text.get_text(), text.get_window_extent().padded(-1))
        for text in texts
        if text.get_visible() and text.get_text()
    ]
    assert len(boxes) >= 15
    for name, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), name
    assert [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)] == []


@pytest.fixture
def checked_figures(monkeypatch):
    """Each figure of a report is checked in place of being saved."""
    names, fix_layout = [], style._fix_layout

    def check(figure):
        fix_layout(figure)
        assert_text_fits(figure)
        names.append(figure)

    monkeypatch.setattr(style, "_fix_layout", check)
    monkeypatch.setattr(
        style, "write_file", lambda path, write: (path.parent.mkdir(exist_ok=True), path.touch())
    )
    return names


def test_fifteen_long_names_fit_the_panels(checked_figures, tmp_path):
    given = random_standings(0, LONG_NAMES, problems=3, scale=0.01)
    given = Standings("excess", given.problems)
    pictures = [*panels.draw_convergence(given, tmp_path / "a"), *panels.draw_boxes(given, tmp_path / "b")]
    assert len(pictures) == len(checked_figures) == 2


FIFTEEN = [
    f"mopso(inertia={0.3 + at / 100:.2f}, mutation_rate=0.5, divisions=30, archive_size=100)"
    for at in range(15)
]


@pytest.mark.slow
@pytest.mark.parametrize("objectives", ["cost", "capital,peak"])
def test_fifteen_long_names_fit_the_figures_of_a_comparison(objectives, checked_figures, tmp_path):
    options = {"runs": 2, "budget": 60, "population": 10, "objectives": objectives, "log_points": True}
    comparison = metasizer.compare("example", FIFTEEN, "peak-shaving", out=tmp_path, **options)
    assert len(checked_figures) >= 4
    for plot in (
        "convergence",
        "distribution",
        "ecdf",
        "diversity",
        *(["fronts"] if "," in objectives else []),
    ):
        assert_text_fits(getattr(comparison, f"plot_{plot}")().figure)


@pytest.mark.slow
def test_fifteen_long_names_fit_the_figures_of_a_benchmark(checked_figures, tmp_path):
    problems = "highway-*units,tramway-units,substation-rule,substation-units,highway-front"
    result = metasizer.benchmark(FIFTEEN, problems=problems, runs=1, rivals="none", jobs=1, out=tmp_path)
    assert len(checked_figures) >= 10
    for axes in (result.plot_ranks(), result.plot_ecdf(), result.plot_distribution(problem="tramway-units")):
        assert_text_fits(axes.figure)


def test_labels_change_what_is_shown_and_not_what_is_stored(tmp_path):
    options = {"runs": 2, "budget": 40, "bound": False, "out": tmp_path, "draw": False}
    algorithms = "pso(inertia=0.5, social=1.2),gwo,joint"
    first = metasizer.compare(
        "example", algorithms, labels="pso(social=1.2,inertia=0.5)=My PSO, joint=LP", **options
    )
    assert first.summary["algorithm"].tolist() == ["My PSO", "gwo", "LP"]
    assert set(pd.read_csv(tmp_path / "runs.csv")["algorithm"]) == {"My PSO", "gwo", "LP"}
    assert metasizer.compare("example", algorithms, **options).runs.equals(first.runs)
    other = metasizer.compare("example", algorithms, labels={"gwo": "_GWO <$1$>"}, **options)
    assert other.runs["seconds"].equals(first.runs["seconds"])
    names = [text.get_text() for text in other.plot_convergence().get_legend().get_texts()]
    assert names[:2] == ["pso(inertia=0.5, social=1.2)", "_GWO <$1$>"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "psoo=P"}, "Did you mean pso"),
        ({"labels": "PSO"}, "ALGORITHM=LABEL"),
        ({"labels": {"pso": " "}}, "ALGORITHM=LABEL"),
        ({"labels": ["P"]}, "must be a dictionary"),
        ({"labels": "pso=gwo"}, "2 algorithms would be called gwo"),
        ({"rivals": "gwoo"}, "Did you mean gwo"),
        ({"rivals": "rbf", "labels": "gwo=G"}, "gwo is not one of"),
    ],
)
def test_bad_labels_and_rivals_are_refused_before_any_run(options, message, tmp_path):
    with pytest.raises(metasizer.InputError, match=message):
        metasizer.benchmark("pso", problems="substation-rule", out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_benchmark_and_a_comparison_print_the_same_tables(tmp_path):
    """The same seeds make the same runs on a suite problem, whichever command it goes to."""
    shared = {"runs": 6, "labels": "pso=PSO"}
    metasizer.benchmark("pso,random", problems="highway-units", rivals="none", out=tmp_path / "a", **shared)
    metasizer.compare("highway-units", "pso,random", budget=600, bound=False, out=tmp_path / "b", **shared)
    for name in ("value-statistics", "value-p-values", "value-tally"):
        ours, theirs = (pd.read_csv(tmp_path / side / "tables" / f"{name}.csv").iloc[:, 1:] for side in "ab")
        pd.testing.assert_frame_equal(ours, theirs)
    entries = []
    for side in "ab":
        with zipfile.ZipFile(tmp_path / side / "iohanalyzer.zip") as archive:
            index = json.loads(archive.read("algorithm_1/IOHprofiler_f1.json"))
            entries.append((index["algorithm"]["name"], index["scenarios"]))
        assert "PSO is pso" in (tmp_path / side / "report.html").read_text(encoding="utf-8")
    assert entries[0] == entries[1]
