"""From a design and its voltage thresholds to a schedule."""

from typing import NamedTuple

import numpy as np

from metasizer.core.arrays import Array, Indices, Records, frozen, records
from metasizer.core.dc_line import LineState
from metasizer.core.schedule import Schedule
from metasizer.core.system import System
from metasizer.errors import RunError

from .layout import Layout
from .snapshot import DEVICE, NODE, NOT_CONVERGED, Network
from .stepping import STORE, Results, Trains, Workspace, run_period

#: The currents of each node balance within this share of the highest current of the load, or else this many amperes.
_TOLERANCE, _MIN_TOLERANCE_A = 2e-8, 2e-5
#: A period is closed within this share of the energy that its trains exchange, and this many hours of the peak load.
_SETTLED, _SETTLED_H = 1e-6, 1e-7


class Thresholds(NamedTuple):
    """The voltages beyond which each store charges and discharges, and each substation's inverter exports."""

    charge_above_v: Array
    discharge_below_v: Array
    export_above_v: Array
    band_v: float


class LineSimulation:
    """Simulates the DC line of a system, on its `unrolled` steps."""

    def __init__(self, system: System) -> None:
        self.system = system = system.unrolled
        assert system.dc_line
        self.line, traces, timeline = system.dc_line, system.dc_line.traces, system.timeline
        self._trains = Trains(
            traces.edges,
            traces.track,
            traces.position_m,
            traces.power_kw,
            traces.previous,
            frozen(timeline.step_h),
        )
        peak_kw = max(float(np.abs(system.load_kw).max()), 1.0)
        self._tolerance_a = max(_TOLERANCE * 1e3 * peak_kw / self.line.no_load_v, _MIN_TOLERANCE_A)
        mean_kw = max(float(np.abs(system.load_kw).mean()), 1.0)
        self._settled_kwh = min(_SETTLED * mean_kw * float(timeline.period_h.min()), _SETTLED_H * peak_kw)

    def bare_schedule(self) -> Schedule:
        """The schedule with no store and no inverter."""
        stores, substations = np.zeros(len(self.system.stores)), np.zeros(len(self.line.substations))
        return self.schedule(np.zeros(len(self.system.sizes)), Thresholds(stores, stores, substations, 1.0))

    def schedule(self, design: Array, thresholds: Thresholds) -> Schedule:
        layout = Layout.of(self.system, design)
        results, timeline = self.solve(layout, design, thresholds), self.system.timeline
        if (failed := np.flatnonzero(results.iterations == NOT_CONVERGED)).size:
            raise RunError(f"the voltages did not converge at {timeline.describe_step(int(failed[0]))}")
        schedule = Schedule.idle(self.system, design)
        self._enter_stores(schedule, layout.stores, results)
        self._enter_line(schedule, layout, results)
        return schedule

    def solve(self, layout: Layout, design: Array, thresholds: Thresholds) -> Results:
        """Every step's voltages, and the powers of the layout's stores and inverters."""
        timeline, traces = self.system.timeline, self.line.traces
        devices, stores = self._devices(layout, design, thresholds)
        nodes = np.zeros(len(layout.junction_m) + np.diff(traces.edges).max(), NODE)
        work = Workspace(nodes, devices, stores, self.line.collapse_v, self._settled_kwh)
        shares = [0.0 if timeline.cyclic else self.system.stores[row].initial_share for row in layout.stores]
        rated_kwh = [self.system.stores[row].energy_kwh.of(design) for row in layout.stores]
        results = Results(
            train_v=np.empty(len(traces.train)),
            train_kw=np.empty(len(traces.train)),
            junction_v=np.empty((len(timeline), len(layout.junction_m))),
            device_kw=np.empty((len(timeline), len(devices))),
            held_kwh=np.zeros((len(timeline), len(stores))),
            start_kwh=np.tile(np.multiply(shares, rated_kwh), (len(timeline.weights), 1)),
            track_losses_kw=np.empty(len(timeline)),
            iterations=np.empty(len(timeline), np.int64),
        )
        network, edges = self._network(layout, thresholds.band_v), frozen(timeline.edges, np.int64)
        for period in range(len(timeline.weights)):
            run_period(network, self._trains, work, results, edges, period, bool(timeline.cyclic))
        return results

    def _network(self, layout: Layout, band_v: float) -> Network:
        line = self.line
        rectifiers = records(
            junction=layout.substation_junctions.astype(np.uint32),
            no_load_v=[float(substation.no_load_v) for substation in line.substations],
            conductance_s=[1 / substation.resistance_ohm for substation in line.substations],
        )
        (braking_low_v, braking_high_v), (traction_low_v, traction_high_v) = (
            line.braking_cutoff_v,
            line.traction_ramp_v,
        )
        return Network(
            junction_m=layout.junction_m,
            rectifiers=rectifiers,
            ohm_per_m=line.resistance_ohm_per_km / 1e3,
            tracks=line.tracks,
            no_load_v=line.no_load_v,
            braking_low_v=braking_low_v,
            braking_high_v=braking_high_v,
            traction_low_v=traction_low_v,
            traction_high_v=traction_high_v,
            band_v=band_v,
            tolerance_a=self._tolerance_a,
        )

    def _devices(self, layout: Layout, design: Array, thresholds: Thresholds) -> tuple[Records, Records]:
        """The built stores and then the built inverters as devices, and the stores' own table."""
        devices = np.zeros(len(layout.stores) + len(layout.inverters), DEVICE)
        stores = np.zeros(len(layout.stores), STORE)
        devices["junction"] = [*layout.store_junctions, *layout.substation_junctions[layout.inverters]]
        for device, entry, row in zip(devices, stores, layout.stores, strict=False):
            store = self.system.stores[row]
            device["take_above_v"], device["take_w"] = (
                thresholds.charge_above_v[row],
                1e3 * store.charge_kw.of(design),
            )
            device["give_below_v"] = thresholds.discharge_below_v[row]
            device["give_w"] = 1e3 * store.discharge_kw.of(design)
            entry["usable_kwh"], entry["kept_per_h"] = (
                store.window * store.energy_kwh.of(design),
                store.retention(np.ones(())),
            )
            entry["charge_efficiency"], entry["discharge_efficiency"] = (
                store.charge_efficiency,
                store.discharge_efficiency,
            )
        for device, row in zip(devices[len(stores) :], layout.inverters, strict=True):
            inverter = self.line.substations[row].inverter
            assert inverter
            device["take_above_v"], device["take_w"] = (
                thresholds.export_above_v[row],
                1e3 * inverter.power_kw.of(design),
            )
            device["take_limit_w"] = np.inf
        return devices, stores

    def _enter_stores(self, schedule: Schedule, rows: Indices, results: Results) -> None:
        timeline, power_kw = self.system.timeline, results.device_kw[:, : len(rows)].T
        stores = [self.system.stores[row] for row in rows]
        floor_kwh = np.array([store.soc_min * store.energy_kwh.of(schedule.design) for store in stores])[
            :, None
        ]
        schedule.charge_kw[rows], schedule.discharge_kw[rows] = (
            np.maximum(power_kw, 0),
            np.maximum(-power_kw, 0),
        )
        schedule.energy_kwh[rows] = floor_kwh + results.held_kwh.T
        schedule.start_kwh[rows] = floor_kwh + results.start_kwh.T
        for row, store in enumerate(self.system.stores):
            if (
                row not in rows
                and store.initial_share
                and (rated_kwh := store.energy_kwh.of(schedule.design))
            ):
                # A store with no power only loses its first charge, and a cyclic period has none.
                first_kwh = 0.0 if timeline.cyclic else store.initial_share * rated_kwh
                kept = store.retention(timeline.begin_h + timeline.step_h)
                schedule.start_kwh[row] = store.soc_min * rated_kwh + first_kwh
                schedule.energy_kwh[row] = store.soc_min * rated_kwh + first_kwh * kept
        if timeline.cyclic:
            lacking_kwh = (results.start_kwh - results.held_kwh[timeline.edges[1:] - 1]).T
            schedule.unclosed_kwh[rows] = np.where(np.abs(lacking_kwh) > self._settled_kwh, lacking_kwh, 0.0)

    def _enter_line(self, schedule: Schedule, layout: Layout, results: Results) -> None:
        line, traces, losses_kw = self.line, self.line.traces, results.track_losses_kw
        substation_v = results.junction_v.T[layout.substation_junctions]
        no_load_v, ohm = np.array([[each.no_load_v, each.resistance_ohm] for each in line.substations]).T
        drop_v = np.maximum(no_load_v[:, None] - substation_v, 0)
        schedule.import_kw[:] = drop_v * (no_load_v / ohm / 1e3)[:, None]
        losses_kw += (drop_v * drop_v / (1e3 * ohm)[:, None]).sum(axis=0)
        for row, taken_kw in zip(layout.inverters, results.device_kw.T[len(layout.stores) :], strict=True):
            inverter = line.substations[row].inverter
            assert inverter
            schedule.export_kw[row] = inverter.efficiency * taken_kw
            losses_kw += taken_kw - schedule.export_kw[row]
        cut_kw = traces.power_kw - results.train_kw
        schedule.unserved_kw[0] = traces.by_step(np.maximum(cut_kw, 0))
        schedule.dumped_kw[0] = traces.by_step(np.maximum(-cut_kw, 0))
        store_v = np.zeros(schedule.charge_kw.shape)
        store_v[layout.stores] = results.junction_v.T[layout.store_junctions]
        schedule.line = LineState(results.train_v, results.train_kw, substation_v, store_v, losses_kw)
