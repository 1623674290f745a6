"""The closing sections of a comparison's report: how its statistics are defined, and how to repeat it."""

from metasizer.experiment import statistics as st
from metasizer.experiment.records import Records

from .page import Block, Code, Heading
from .paper import FRONT_METHOD, label_sentences
from .tabular import table_of_rows
from .wording import count_of


def method_blocks(records: Records, target: float) -> list[Block]:
    blocks: list[Block] = [
        "On one case with one dispatcher, every searcher has the same budget of evaluations, the same population "
        f"({records.settings['population']}) and the same seeds. A run's final value is that of its best design at "
        "full resolution and effort, so it can differ a little from the end of its convergence curve. A run that "
        "fails or finds no feasible design has an infinite value, and so ranks last; the mean and the standard "
        "deviation are of the feasible runs alone. Times are by the wall clock, and depend on the machine's load "
        "and the number of workers.",
        f"The target is {100 * target:g}% above the best value that any search found. The expected running time "
        "(ERT) is the evaluations that all runs spent before they reached it, divided by the number that did. The "
        "area is the mean over the budget of the logarithm of a run's excess over that best, scaled so that "
        f"{st.MIN_EXCESS:.2%} or less is 0, and {st.MAX_EXCESS:.0%} or more is 1.",
        f"Tests are two-sided, at a level of {st.ALPHA:g} after Holm's correction over the rows of one case and "
        f"dispatcher. Values are first rounded to one part in {1 / st.RESOLUTION:,.0f} of the best. “No difference "
        "shown” does not mean that there is none. “Too few runs” means that no outcome of so few could have been "
        "significant after the full correction. A planner is deterministic: it runs once, and is in no test.",
    ]
    if len(records.settings["objectives"]) > 1:
        blocks.append(
            "For the indicators of a front, each objective is scaled to run from 0 to 1 over all the fronts of a "
            "case and dispatcher. The non-dominated designs of all those are the reference front. "
            f"{FRONT_METHOD}"
        )
    blocks += label_sentences(records.labels)
    if len({group.dispatcher for group in records.groups}) > 1:
        blocks.append(
            "Where one dispatcher operates another's design, any settings of its own are first tuned for those sizes."
        )
    if records.trials:
        blocks.append(
            "No search sees a test period. Each run's design is operated there with its sizes and settings unchanged. "
            "A controller that operates another dispatcher's sizes is tuned for them on the sizing period alone. The "
            "best searcher is chosen on the sizing period too. A method's worst period is the one in which most of its "
            "runs fail a limit, or else the costliest. A cost does not count a limit that fails."
        )
    return blocks


def repeat_blocks(records: Records, stems: dict[str, str]) -> list[Block]:
    """The commands, versions, seeds and cases. `stems` gives each case's part of a file name."""
    invocations = records.invocations
    commands = [
        entry["command"] for entry in (*invocations, *(case["tests"] for case in records.cases.values()))
    ]
    blocks: list[Block] = [
        Code("\n".join(dict.fromkeys(filter(None, commands)))),
        "To repeat one run, give metasizer size the same case, algorithm, dispatcher, budget and population, and the "
        "run's seed. runs.csv has every run, convergence.csv every improvement, and iohanalyzer.zip the same for "
        "IOHanalyzer.",
    ]
    versions = [", ".join(map(" ".join, invocation["versions"].items())) for invocation in invocations]
    rows = [
        (invocation["began"], invocation["machine"], invocation["workers"], text, invocation.get("build", ""))
        for invocation, text in zip(invocations, versions, strict=True)
    ]
    headings = ["Began", "Machine", "Workers", "Versions", "Build of metasizer"]
    blocks.append(table_of_rows("versions", "Each invocation of compare that made runs.", headings, rows))
    seeds = sorted({(record.key.run, record.seed) for record in records.runs})
    blocks.append(Code(", ".join(f"{run}: {seed}" for run, seed in seeds), "The seed of each run"))
    for name, about in records.cases.items():
        periods = f" in {about['periods']:,} periods" if about["periods"] > 1 else ""
        functions = [
            f"{number} with {group.dispatcher}"
            for number, group in enumerate((group for group in records.groups if group.searchers), 1)
            if group.case == name
        ]
        text = f"It has {count_of(about['steps'], 'step')}{periods}."
        text += f" In IOHanalyzer it is function {', '.join(functions)}." if functions else ""
        blocks += [Heading(name), text]
        if not about["bound"]:
            blocks.append("No lower bound was computed for it. Add --bound to the command for one.")
        elif about["bound"]["notes"]:
            blocks.append(f"On its lower bound: {' '.join(about['bound']['notes'])}")
        sizes = [(size, low, high, step or None) for size, (low, high, step) in about["sizes"].items()]
        series = [(key, *values) for key, values in about["series"].items()]
        for what, caption, data, columns in (
            ("ranges", "The range of each size.", sizes, ["Size", "From", "To", "Step"]),
            ("series", "Its series.", series, ["Series", "Minimum", "Mean", "Maximum"]),
        ):
            blocks.append(table_of_rows(f"{stems[name]}_{what}", f"{name}. {caption}", columns, data))
        if about["text"]:
            changes = "".join(f"\n# Changed by --set {change}" for change in about["set"])
            blocks.append(Code(about["text"] + changes, "The case as it was given"))
    return blocks
