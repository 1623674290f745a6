"""Each bundled case under its paper's method and under ours, beside the bound: python -m benchmarks.optimality."""

import sys

import metasizer

#: The paper's algorithm, dispatcher, budget and population.
PAPERS = {
    "substation-day": ("ssa", "milp", 600, 20),
    "highway": ("pso", "rule", 24_000, 60),
    "substation": ("ssa", "milp", 600, 20),
    "ftpss": ("gwc", "milp", 1, 20),
    "tramway": ("joint", "milp", 1, 20),
}
#: Our dispatcher and budget. On the tramway, a design with batteries can take a MILP a minute or more.
OURS = dict.fromkeys(PAPERS, ("wear-aware", 100)) | {"tramway": ("rule", 5000)}


def main(cases):
    print(
        "| Case | The paper's method | Its cost | Ours | Lower bound | Ours is at most |\n|---|---|--:|--:|--:|--:|"
    )
    for case in cases:
        algorithm, dispatcher, budget, population = PAPERS[case]
        system = metasizer.load_case(case)
        # The tramway's bound on every second takes more than ten minutes, so its row is on the compressed steps.
        system = system.coarse if case == "tramway" else system
        theirs = metasizer.size(
            system, algorithm, dispatcher, budget=budget, population=population, bound=False
        )
        operator, budget = OURS[case]
        ours = metasizer.size(system, "auto", operator, budget=budget, population=10, jobs=-1, bound=True)
        if not (theirs.feasible and ours.feasible):
            sys.exit(f"{case}: {theirs.reasons + ours.reasons}")
        found = ours.to_dict()
        costs = theirs.annual_cost["total"], found["annual_cost"]["total"], found["lower_bound"]
        cells = [f"`{case}`", f"`{algorithm}` with `{dispatcher}`", *(f"{cost:,.0f}" for cost in costs)]
        print(f"| {' | '.join(cells)} | {found['optimality_gap']:.2%} above |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or PAPERS)
