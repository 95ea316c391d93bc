"""How an incident field arrives through straight radiating sides: its background beyond each section."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tvem_jax._problem.fields import Field, GuidedMode, PlaneWave, values_of
from tvem_jax._problem.roots import pin_of
from tvem_jax._problem.strata import Strata, lit
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.channels import Channel, channels_at
from tvem_jax._spaces.sides.faces import Face, faces_of
from tvem_jax._spaces.sides.modes import Modes
from tvem_jax._spaces.sides.seams import GRAZING
from tvem_jax._spaces.sides.sides import Sides, Surroundings
from tvem_jax._support.errors import InputError


class Step(NamedTuple):
    """The quadrant at a joint has the background of `section`, which differs from that of the other section there.

    It exceeds that by `size`·exp(i·`along`·n + i·`across`·m), where n and m are the distances beyond the two sections.
    """

    joint: int
    section: int
    size: complex
    along: complex
    across: complex
    scale: float  # the size of the incident field


class Entry(NamedTuple):
    """The one mode that comes in, which may be a grating's plane wave."""

    channel: Channel
    amplitude: complex  # at its section


class Arrival(NamedTuple):
    backgrounds: Sequence[Field | None]  # for each section
    steps: Sequence[Step] = ()
    main: Strata | None = None  # what `Solution.scattered` leaves out
    entry: Entry | None = None


def of_mode(source: GuidedMode, around: Surroundings, domain: Domain) -> Arrival:
    sides, _, modes = around
    channels = channels_at("incident", source.side, domain.mesh, [own.edges for own in sides.sections], modes)
    if source.number not in channels:
        raise InputError(
            f"incident: {source} does not propagate. "
            f"The modes that do at this frequency are {list(channels) or 'none'}."
        )
    return _through(channels[source.number], source.amplitude, sides, domain, modes)


def _through(channel: Channel, amplitude: complex, sides: Sides, domain: Domain, modes: Sequence[Modes]) -> Arrival:
    section, own = sides.sections[channel.section], modes[channel.section]
    amplitude = amplitude / own.delays[channel.mode]
    strata = own.incoming(channel.mode).scaled(np.array([amplitude]))
    field, steps = strata.field(), []
    for number, joint in enumerate(sides.joints):
        if channel.section in joint.sections:
            end = joint.seen_from(channel.section).ends[0]
            size = complex(values_of(field, domain.grid.vertices[section.vertices[[-end]]])[0])
            steps.append(Step(number, channel.section, size, strata.along[0], strata.across[0, -end], abs(amplitude)))
    backgrounds = [field if other is section else None for other in sides.sections]
    return Arrival(backgrounds, steps, strata, Entry(channel, complex(amplitude)))


def of_plane_wave(wave: PlaneWave, around: Surroundings, domain: Domain) -> Arrival:
    sides, _, modes = around
    direction = complex(np.exp(1j * wave.angle))
    leans = [(direction / section.normal).real for section in sides.sections]
    faces = [face for face in faces_of(sides, domain) if leans[face.entry] < -GRAZING]
    if faces:
        return _on_layers(wave, min(faces, key=lambda face: leans[face.entry]), sides, domain)
    entries = list(_entries(direction, leans, sides, modes))
    if len(entries) != 1 or sides.joints:
        raise InputError(
            f"incident: {wave} has no way in. It must come through a side in one medium: between periodic sides, "
            "along one duct with hard walls, or between two corners of an open box, with no guide through the opposite "
            "side and not along the layers. Into a duct or a guide, send GuidedMode(side)."
        )
    section, own = sides.sections[entries[0].section], modes[entries[0].section]
    at_side = np.exp(1j * own.shapes.stack.k[0] * (section.origin / direction).real)
    return _through(entries[0], wave.amplitude * at_side * own.delays[entries[0].mode], sides, domain, modes)


def _entries(direction: complex, leans: list[float], sides: Sides, modes: Sequence[Modes]) -> Iterator[Channel]:
    """The ports of which the wave is a mode."""
    for index, (section, own) in enumerate(zip(sides.sections, modes, strict=True)):
        stack = own.shapes.stack
        hard = section.closed and section.uniform and not (stack.soft.any() or stack.impedances.any())
        if (section.periodic and leans[index] < -GRAZING) or (hard and abs(direction + section.normal) < 1e-9):
            yield Channel(index, int(np.argmax(own.numbers == 0)))


def _on_layers(wave: PlaneWave, face: Face, sides: Sides, domain: Domain) -> Arrival:
    direction = np.exp(1j * np.array([wave.angle]))
    flanks = sorted(face.flanks, key=lambda index: (direction[0] / sides.sections[index].normal).real)
    strata = {
        index: lit(sides.sections[index].stack(domain), face.end, direction, pin_of(sides.roots, ("incident", index)))
        for index in flanks
    }
    strata = {index: own.scaled(np.array([wave.amplitude])) for index, own in strata.items()}
    # The entry and the exit take the field of the flank that the wave passes first, if that one reaches them.
    strata[face.entry] = strata[flanks[0]]
    if face.exit >= 0:
        strata[face.exit] = next(strata[index] for index in flanks if strata[index].stack.endless.all())
    fields: list[Field | None] = [
        strata[index].field() if index in strata else None for index in range(len(sides.sections))
    ]
    steps = []
    for number, joint in enumerate(sides.joints):
        for index, end in ((face.entry, face.end), (face.exit, 1 - face.end)):
            if index in joint.sections:
                (_, flank), (place, _) = joint.seen_from(index)
                corner = domain.grid.vertices[sides.sections[index].vertices[[-place]]]
                inner, outer = (values_of(own, corner)[0] if own else 0 for own in (fields[index], fields[flank]))
                own = strata[index]
                along = own.along[0] * (sides.sections[flank].normal / own.stack.normal).real
                steps.append(
                    Step(number, flank, complex(outer - inner), along, own.across[0, -end], abs(wave.amplitude))
                )
    return Arrival(fields, steps, strata[face.entry])
