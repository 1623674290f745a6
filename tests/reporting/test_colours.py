"""One colour for each component."""

from itertools import combinations
from math import dist

from cases import depot, small
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import metasizer
from metasizer.reporting.colours import FLOW_COLOURS, component_colours


def test_no_two_of_many_components_and_flows_look_alike():
    case = small(
        [1, 1],
        storage={f"store{n}": {"energy_kwh": 1, "c_rate": 1} for n in range(12)},
        renewable={f"plant{n}": {"power_kw": 1, "profile": [1, 0]} for n in range(8)},
        generator={f"unit{n}": {"power_kw": 1} for n in range(6)},
    )
    colours = component_colours(metasizer.load_case(case)) | FLOW_COLOURS
    del colours["Load"]  # The only load has this colour under its own name.
    del colours["Line losses"]  # A DC line has no converters, so their losses share a colour.
    assert len(colours) == 27 + 5
    assert min(dist(to_rgb(a), to_rgb(b)) for a, b in combinations([*colours.values(), "white"], 2)) > 0.15


def test_a_store_keeps_its_colour_in_every_plot_whatever_else_is_built():
    seen = set()
    for pv_kw in (0, 300):
        sizes = {"battery.energy_kwh": 300, "battery.power_kw": 100, "pv.power_kw": pv_kw}
        result = metasizer.evaluate(depot(), "milp", set=sizes)
        power, state, cycles = Figure().subplots(3)
        handles, labels = result.plot_power(power).get_legend_handles_labels()
        assert (" pv" in labels) == bool(pv_kw)
        seen.add(to_hex(handles[labels.index(" battery")].get_facecolor()))
        seen.add(to_hex(result.plot_state_of_charge(state).get_legend_handles_labels()[0][0].get_color()))
        seen.add(to_hex(result.plot_cycles(cycles).patches[0].get_facecolor()))
    assert len(seen) == 1
