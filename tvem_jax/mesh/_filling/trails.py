"""Positions along the trails of a network, their corners, and the stretches between the nodes on them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.ragged import unroll
from tvem_jax.mesh._drawing.network import Network
from tvem_jax.mesh._drawing.wraps import SHARP_TURN
from tvem_jax.mesh._geometry.paths import Paths

# How far a curve turns along one cell. With six cells round a rod, each degree gains only a third of a digit or less.
_EDGE_TURN = np.pi / 4
_MOST_TURN = np.pi / 3  # once the nodes have moved to bends
# Small rods come in numbers. Five cells round each take half the unknowns for the same tolerance.
_SMALL_ROD, _ROD_TURN = 0.15, 2 * np.pi / 5  # the radius is in caps
_STRETCH = 0.3  # sizes, by which a run may be longer than its whole number of edges
_STRAIGHT = 1e-6  # radians
_LONE = 0.25  # sizes from the next one, beyond which even a slight bend gets a node
_SNAP = 0.3  # of an edge, by which a node moves to reach a bend
_SITE_TURN = 0.4  # radians over which a radius of curvature is measured
_TICKS = 720_720 * 16  # to a link. Rounding positions to them makes the nodes on translated curves agree exactly.


class Spans(NamedTuple):
    """The stretches of trails from node to node."""

    nodes: Int[ndarray, "spans 2"]
    places: Float[ndarray, "spans 2"]


class Trails:
    """A *place* is the number of a link, plus a share of it. A *run* is a part of a trail without corners.

    A *joint* is where a trail passes from one stroke to another, and a *bend* is a joint that cells cannot do without.
    """

    def __init__(
        self,
        network: Network,
        caps: Float[ndarray, " labels"],
        harmless: Complex[ndarray, " n"],
        pinned: Callable[[Complex[ndarray, " m"]], Bool[ndarray, " m"]],
    ) -> None:
        """The `harmless` points are no corners. Joints that are `pinned` are bends, even in a straight line."""
        self.network, self._paths = network, Paths([stroke.path for stroke in network.strokes])
        self._starts = network.vertices[network.links[:, 0]]
        self.steps = network.vertices[network.links[:, 1]] - self._starts
        self._marks, self._mileage = np.arange(len(self.steps) + 1.0), _totals(np.abs(self.steps))
        self._caps = np.minimum(*np.append(caps, np.inf)[network.labels.T])
        self._curved = self._paths.curved[network.carriers.stroke]

        before, loose_ends, turns = _turns_along(network, self.steps)
        sharp = np.abs(turns) > SHARP_TURN
        # In a wall's corner of up to a right angle the field is smooth, or nearly so.
        inward = turns * np.subtract(*(network.labels.T >= 0).astype(int))
        singular = network.links[sharp & (inward < np.pi / 2 - _STRAIGHT), 0]
        corners = np.union1d(singular, loose_ends)
        self.corners: Int[ndarray, " corners"] = corners[~np.isin(network.vertices[corners], harmless)]
        self.joints, self._bends = self._joints_and_bends(before, turns, pinned)
        self._runs = self._run_bounds(sharp)
        # Each link takes half of the turn at either end.
        self._turns = np.abs(turns) * ~sharp / 2
        self._turns[before] += self._turns.copy()
        self._turned = _totals(self._turns)
        radii = self._paths.radii[network.carriers.stroke]
        self._leniency = np.where((radii > 0) & (radii < _SMALL_ROD * self._caps), _ROD_TURN / _EDGE_TURN, 1)

    def _joints_and_bends(
        self,
        before: Int[ndarray, " links"],
        turns: Float[ndarray, " links"],
        pinned: Callable[[Complex[ndarray, " m"]], Bool[ndarray, " m"]],
    ) -> tuple[Int[ndarray, " joints"], Int[ndarray, " bends+1"]]:
        (stroke, t, _, _), leads = self.network.carriers, self.network.leads
        at_seam = np.abs(t[:, 0] - t[before, 1]) > np.abs(t[:, 1] - t[:, 0]) + 1e-6
        joints = leads | at_seam | (stroke != stroke[before])
        bends = leads | (joints & (self._curved | self._curved[before] | (np.abs(turns) > _STRAIGHT)))
        if (in_line := joints & ~bends).any():
            bends[in_line] = pinned(self._starts[in_line])
        return joints.nonzero()[0], np.append(bends.nonzero()[0], len(leads))

    def _run_bounds(self, sharp: Bool[ndarray, " links"]) -> Int[ndarray, " runs+1"]:
        breaks, gaps, bends = self.network.leads | sharp, np.diff(self._mileage[self._bends]), self._bends[1:-1]
        breaks[bends[np.minimum(gaps[1:], gaps[:-1]) > _LONE * self._caps[bends]]] = True
        return np.append(breaks.nonzero()[0], len(breaks))

    def curvature_sites(self) -> tuple[Complex[ndarray, " sites"], Float[ndarray, " sites"]]:
        """Points on the curves, and the radii of curvature there."""
        turned = self._turned
        totals = np.diff(turned[self._runs])
        counts = np.ceil(totals / _SITE_TURN - 0.1).astype(int)
        run, step = unroll(counts)
        each = totals[run] / counts[run]
        wanted = turned[self._runs[run], None] + each[:, None] * (step[:, None] + np.array([1e-6, 0.5, 1 - 1e-6]))
        start, middle, end = np.interp(wanted, turned, self._marks).T
        return self.chord_points(middle), (self.mileage(end) - self.mileage(start)) / each

    def first_spans(self) -> tuple[Complex[ndarray, " nodes"], Spans, Int[ndarray, " corners"]]:
        """The fewest nodes that the sizes and the curvature allow, the spans, and which nodes are corners."""
        turns = self._turns / (_EDGE_TURN * self._leniency)
        weights = _totals(np.maximum(np.abs(self.steps) / self._caps, turns))
        totals, turns = np.diff(weights[self._runs]), np.add.reduceat(turns, self._runs[:-1])
        counts = np.ceil(np.maximum(totals - _STRETCH, turns - 0.1)).astype(int).clip(1)
        run, step = unroll(counts)
        inner, places = step > 0, self._runs[run].astype(float)
        wanted = weights[self._runs[run]] + totals[run] * step / counts[run]
        reach = _SNAP * (np.diff(self._mileage[self._runs]) / counts)[run]
        places[inner] = self.snapped(np.interp(wanted[inner], weights, self._marks), reach[inner])
        distinct = ~inner | ((places > np.append(-1, places[:-1])) & (places < self._runs[run + 1]))
        places, inner, run = places[distinct], inner[distinct], run[distinct]

        links = self.network.links
        used, ends = np.unique([links[self._runs[:-1], 0], links[self._runs[1:] - 1, 1]], return_inverse=True)
        ends = ends.reshape(2, -1)
        starts = np.where(inner, len(used) + inner.cumsum() - 1, ends[0, run])
        stops = np.where(np.append(inner[1:], False), np.append(starts[1:], 0), ends[1, run])
        spans = Spans(np.array([starts, stops]).T, np.array([places, np.append(places[1:], len(links))]).T)
        points = np.concatenate([self.network.vertices[used], self.points(places[inner])])
        return points, spans, used.searchsorted(self.corners)

    def overturned(self, spans: Spans) -> tuple[Int[ndarray, " n"], Float[ndarray, " n"]]:
        """The spans that turn too far since their nodes have moved to bends, and where each has turned halfway."""
        start, end = np.interp(spans.places, self._marks, self._turned).T
        over = (end - start > _MOST_TURN * self._leniency[end_links(spans.places)[:, 0]]).nonzero()[0]
        if not len(over):
            return over, np.empty(0)
        places = np.interp((start + end)[over] / 2, self._turned, self._marks)
        return over, self.snapped(places, 0.1 * np.diff(self.mileage(spans.places[over]))[:, 0])

    def mileage(self, places: Float[ndarray, "*n"]) -> Float[ndarray, "*n"]:
        return np.interp(places, self._marks, self._mileage)

    def place_at(self, mileage: Float[ndarray, "*n"]) -> Float[ndarray, "*n"]:
        return np.interp(mileage, self._mileage, self._marks)

    def snapped(self, places: Float[ndarray, " n"], reach: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
        """Moved to a bend within `reach`, beside which a node would leave a tiny edge."""
        after = self._bends.searchsorted(places).clip(1)
        here, low, high = self.mileage(places), self._bends[after - 1], self._bends[after]
        nearest = np.where(2 * here < self._mileage[low] + self._mileage[high], low, high)
        return np.where(np.abs(self._mileage[nearest] - here) < reach, nearest, np.rint(places * _TICKS) / _TICKS)

    def chord_points(self, places: Float[ndarray, "*n"]) -> Complex[ndarray, "*n"]:
        link = places.astype(int)
        return self._starts[link] + (places - link) * self.steps[link]

    def points(self, places: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        """Exactly on the strokes."""
        link = places.astype(int)
        points = self._starts[link] + _shares(places, link) * self.steps[link]
        if (curved := self._curved[link]).any():
            t = self.parameters(places[curved], link[curved])
            points[curved] = self._paths(self.network.carriers.stroke[link[curved]], t[:, None])[:, 0]
        return points

    def parameters(self, places: Float[ndarray, "*n"], links: Int[ndarray, "*n"]) -> Float[ndarray, "*n"]:
        t = self.network.carriers.t
        return t[links, 0] + _shares(places, links) * (t[links, 1] - t[links, 0])


def _turns_along(
    network: Network, steps: Complex[ndarray, " links"]
) -> tuple[Int[ndarray, " links"], Int[ndarray, "2 open"], Float[ndarray, " links"]]:
    """The link before each, round its trail; the ends of the trails that are no loops; and the turn into each link."""
    first = network.leads.nonzero()[0]
    last = np.append(first[1:], len(steps)) - 1
    ends = np.array([network.links[first, 0], network.links[last, 1]])
    looped = (ends[0] == ends[1]) & (np.bincount(ends.ravel())[ends[0]] == 2)
    before = np.arange(-1, len(steps) - 1)
    before[first] = last
    turns = np.angle(steps / steps[before])
    turns[first] *= looped
    return before, ends[:, ~looped], turns


def end_links(places: Float[ndarray, "n 2"]) -> Int[ndarray, "n 2"]:
    """The first and the last link of stretches."""
    return (places - np.array([0, 0.5 / _TICKS])).astype(int)


def _shares(places: Float[ndarray, "*n"], links: Int[ndarray, "*n"]) -> Float[ndarray, "*n"]:
    return np.rint((places - links) * _TICKS) / _TICKS


def _totals(values: Float[ndarray, " n"]) -> Float[ndarray, " n+1"]:
    totals = np.zeros(len(values) + 1)
    values.cumsum(out=totals[1:])
    return totals
