"""What is left to meet on each of several buses, as a rule works through its order."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from metasizer.arrays import Array
from metasizer.system import System

from .lanes import LANES
from .outlets import Outlet

#: Between two buses, only this many of the most efficient routes are tried.
_MOST_ROUTES = 4


def per_lane(values: Array) -> Array:
    """Values for each design, shaped to multiply a flow."""
    return values.reshape(-1, 1, LANES)


@dataclass(frozen=True)
class Route:
    """A path between buses. Each leg is a converter, its direction, and the share of power that enters it."""

    source: int
    target: int
    legs: tuple[tuple[int, int, float], ...]
    efficiency: float


def find_routes(system: System) -> list[Route]:
    """The routes between all buses, and from each to itself, the most efficient first."""

    def extend(route: Route, seen: frozenset[int]) -> Iterator[Route]:
        yield route
        for index, link in enumerate(system.converters):
            ways = [(0, link.source, link.target), (1, link.target, link.source)][: 1 + link.reversible]
            for direction, entry, end in ways:
                if entry == route.target and end not in seen:
                    legs = (*route.legs, (index, direction, route.efficiency))
                    yield from extend(
                        Route(route.source, end, legs, route.efficiency * link.efficiency), seen | {end}
                    )

    found = [
        r for bus in range(len(system.buses)) for r in extend(Route(bus, bus, (), 1.0), frozenset([bus]))
    ]
    routes: list[Route] = []
    for route in sorted(found, key=lambda r: (-r.efficiency, len(r.legs))):
        if sum((r.source, r.target) == (route.source, route.target) for r in routes) < _MOST_ROUTES:
            routes.append(route)
    return routes


class Network:
    """Several buses. Power takes the most efficient routes first, and a converter runs one way in a step.

    Surpluses meet the deficits that they can reach before anything else happens.
    """

    def __init__(self, system: System, nets: Array, routes: Sequence[Route], designs: Array) -> None:
        self.routes, self.net = routes, nets[0]
        self.deficit, self.surplus = list(np.maximum(nets, 0)), list(np.maximum(-nets, 0))
        #: What enters each converter, forward and backward.
        self.entering = [[np.zeros_like(self.net)] * 2 for _ in system.converters]
        self.ratings = [per_lane(c.power_kw.of(designs)) if c.power_kw else np.inf for c in system.converters]
        #: What each outlet has taken so far.
        self.flows: dict[Outlet, Array] = {}
        for route in routes:
            if route.legs:
                sent = self._carry(route, self.surplus[route.source], self.deficit[route.target])
                self.surplus[route.source] = self.surplus[route.source] - sent
                self.deficit[route.target] = _less(self.deficit[route.target], sent * route.efficiency)

    def trial(self) -> "Network":
        """A copy to try moves on. Arrays are replaced and never changed, so they can be shared."""
        other = copy(self)
        other.deficit, other.surplus, other.flows = self.deficit[:], self.surplus[:], dict(self.flows)
        other.entering = [pair[:] for pair in self.entering]
        return other

    def deliver(self, bus: int, offered: Array | float) -> Array:
        """Send power from a bus to the deficits, and return how much left it."""
        return sum(self._exchange([(bus, offered)], 1.0, self.routes), np.zeros_like(self.net))

    def gather(self, bus: int, wanted: Array | float) -> Array:
        """Bring surplus to a bus, and return how much arrived."""
        return sum(self._exchange([(bus, wanted)], -1.0, self.routes), np.zeros_like(self.net))

    def buy(self, meters: Sequence[Outlet], bus: int, wanted: Array) -> Array:
        """Bring power from the grid to a bus, and return how much arrived."""
        deficits = self.deficit
        self.deficit = [wanted if other == bus else np.zeros_like(wanted) for other in range(len(deficits))]
        self._open(meters, np.ones(self.net.shape[0] * LANES))
        bought, self.deficit = wanted - self.deficit[bus], deficits
        return bought

    def serve(self, stages: Sequence[Sequence[Outlet]], designs: Array) -> Array:
        """Let the outlets of each stage take what they can, and return every outlet's flow."""
        for outlets in stages:
            self._open(outlets, outlets[0].rated(designs))
        return np.array([self.flows[outlet] for outlets in stages for outlet in outlets])

    def _open(self, outlets: Sequence[Outlet], rating: Array) -> None:
        """Let outlets of one kind take what they can, each the nearest to it first."""
        used = [self.flows.get(outlet, 0.0) for outlet in outlets]
        spare = [
            (o.bus, per_lane(rating) * o.profile[:, None] - u) for o, u in zip(outlets, used, strict=True)
        ]
        routes = [route for route in self.routes if not (route.legs and outlets[0].local)]
        moved = self._exchange(spare, outlets[0].sign, routes)
        self.flows.update({outlet: u + m for outlet, u, m in zip(outlets, used, moved, strict=True)})

    def _exchange(
        self, ends: Sequence[tuple[int, Array | float]], sign: float, routes: Sequence[Route]
    ) -> list[Array]:
        """How much each of `ends`, a bus and a limit, gives to deficits or takes from surpluses."""
        moved = [np.zeros_like(self.net) for _ in ends]
        for route in routes:
            for row, (bus, limit) in enumerate(ends):
                if sign > 0 and bus == route.source and self.deficit[route.target].any():
                    sent = self._carry(route, _less(limit, moved[row]), self.deficit[route.target])
                    self.deficit[route.target] = _less(self.deficit[route.target], sent * route.efficiency)
                    moved[row] += sent
                elif sign < 0 and bus == route.target and self.surplus[route.source].any():
                    sent = self._carry(route, self.surplus[route.source], _less(limit, moved[row]))
                    self.surplus[route.source] = _less(self.surplus[route.source], sent)
                    moved[row] += sent * route.efficiency
        return moved

    def _carry(self, route: Route, supply: Array, demand: Array) -> Array:
        """Put on a route as much as supply, demand and its converters allow, and return what was sent."""
        sent = np.minimum(supply, demand / route.efficiency)
        for link, direction, share in route.legs:
            entering = self.entering[link]
            spare = _less(self.ratings[link], entering[direction]) / share
            sent = np.where(entering[1 - direction] > 0, 0.0, np.minimum(sent, spare))
        for link, direction, share in route.legs:
            self.entering[link][direction] = self.entering[link][direction] + sent * share
        return sent


def _less(amount: Array | float, used: Array) -> Array:
    """What is left of an amount. Rounding leaves nothing, or it would claim a converter's direction."""
    left = amount - used
    return np.where(left > 1e-9, left, 0.0)
