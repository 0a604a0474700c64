"""Whether a model's detectors and tables can serve an interaction."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo.channel.base import Channel
from ddhalo.detector.components import Component, Processes
from ddhalo.physics.interaction import Interaction
from ddhalo.signal.readout import Readout
from ddhalo.signal.targets import TYPICAL_SPEED_SQUARED
from ddhalo.signal.terms import weighted_parts

#: Isotopes without a table may be left out up to this share of an element's rate, as
#: judged by their mass. That is well below the error of the tables.
_MOST_LEFT_OUT = 0.02
#: An acceptance at zero energy below this share of its top is rounding.
_VANISHING = 1e-4
#: If so few cells next to zero energy hold more than this share of a rate, their sum
#: is off by 0.5% or more.
_UNRESOLVED_CELLS, _MOST_UNRESOLVED = 5, 0.1


def check(channels: Sequence[Channel], processes: Processes, label: str) -> list[str]:
    """Refuse what cannot be computed, and return warnings of what gives no signal."""
    found = _check_responses(channels, processes, label)
    if processes.interaction.uses_nuclear_responses:
        found += _check_nuclei(channels, processes.interaction, label)
    return found


def _check_responses(
    channels: Sequence[Channel], processes: Processes, label: str
) -> list[str]:
    """Refuse a process that no detector can see, and warn of those that see none."""
    interaction, names = processes.interaction, [k.name for k in processes.ionisations]
    components = [own for channel in channels for own in channel.components]
    electronic = [own.lines for own in components if own.lines]
    for name in names:
        own = [lines for lines in electronic if lines.kernel.name == name]
        if not own:
            raise InputError(
                f"{label}: no detector can see the process {name!r}. Give one an "
                '"electronic" response, or choose nuclear scattering alone'
            )
        if not any(lines.size for lines in own):
            raise InputError(
                f"{label}: the table for the process {name!r} ends outside the "
                "energies that the detectors see. Check their units, or give a "
                "longer table"
            )
    if not components:
        raise InputError(
            f'{label}: no detector has a "response" to nuclear recoils. Choose '
            "--interaction electron or --migdal, or give one"
        )
    blind = {
        c.name: None
        for c in channels
        if c.experiment is not None
        and not any(not own.lines or own.lines.size for own in c.components)
    }
    lack, advice = "a response to this process within its table's energies", ""
    if interaction.moves_nuclei and not electronic:
        lack, advice = (
            "a response to nuclear recoils",
            "; see --migdal and --electron-ratio",
        )
    found = [f"no signal in {listing(blind)}, for lack of {lack}{advice}"] * bool(blind)
    for name in names:
        if lacking := [
            c.name for c in channels if _leaves_out(c, name) and c.name not in blind
        ]:
            found.append(
                f"no {name} signal in {listing(lacking)}, whose per_process response "
                "does not list it"
            )
    return found


def _leaves_out(channel: Channel, process: str) -> bool:
    """Whether it has a response for each of some processes, but not for this one."""
    listed = channel.entry.detector.get("electronic", {}).get("processes")
    return listed is not None and process not in listed


def _check_nuclei(
    channels: Sequence[Readout], interaction: Interaction, label: str
) -> list[str]:
    """Warnings of isotopes without a table and of blind targets, or else a refusal."""
    blind: list[str] = []
    notes: dict[str, None] = {}
    for channel in channels:
        place = f"channel {channel.name!r}"
        for component in channel.layers:
            _require_finite_rate(component, interaction, f"{label}: {place}")
        for component in channel.components:
            if left_out := _left_out(component, interaction, f"{label}: {place}"):
                notes[left_out] = None
        nuclei = [n for component in channel.components for n in component.isotopes]
        if nuclei and not any(map(interaction.may_scatter_on, nuclei)):
            blind.append(channel.name)
    warnings = []
    if blind:
        warnings.append(
            f"the target of {listing(blind)} is blind to the interaction "
            f"{interaction.name}, for lack of spin"
        )
    if notes:
        warnings.append(f"no nuclear responses, so no signal, for {'; '.join(notes)}")
    return warnings


def _left_out(component: Component, interaction: Interaction, place: str) -> str:
    scattering = list(filter(interaction.may_scatter_on, component.isotopes))
    missing = [nucleus for nucleus in scattering if not interaction.table_of(nucleus)]
    text = ", ".join(
        f"{n.element}-{n.A} ({float(f'{100 * n.mass_fraction:.2g}'):g}% of the target)"
        for n in missing
    )
    share, whole = (
        math.fsum(n.mass_fraction for n in nuclei) for nuclei in (missing, scattering)
    )
    if share > _MOST_LEFT_OUT * whole:
        raise InputError(
            f"{place}: no nuclear responses for {text}, which is {share / whole:.0%} "
            f"of the {missing[0].element} that feels {interaction.name}. Give a table "
            "with --nuclear-responses, or a target without them"
        )
    return text


def _require_finite_rate(
    component: Component, interaction: Interaction, place: str
) -> None:
    response = component.response
    if interaction.name == "magnetic-dipole" and response.cells.low == 0:
        chance = response.acceptance()
        if chance[0] > _VANISHING * chance.max():
            raise InputError(
                f"{place}: a dipole's rate goes as 1/E, and diverges since recoils of "
                "no energy are accepted. Give an efficiency that vanishes there"
            )


def require_resolved(
    channels: Sequence[Readout], interaction: Interaction, values: Mapping[str, float]
) -> None:
    """Refuse a mediator or factor under which recoils of almost no energy decide."""
    rows = [row for row in interaction.table if row.factor]
    if not interaction.factor and all(values[r.name] == r.default for r in rows):
        return
    for channel in channels:
        for component in channel.layers:
            cells = component.response.cells
            if component.lines or cells.edges[_UNRESOLVED_CELLS] < 2 * cells.low:
                continue
            parts = weighted_parts(component, interaction, values, 1.0)
            rate = sum(
                (p.still + TYPICAL_SPEED_SQUARED * p.moving for _, p in parts),
                np.zeros(cells.size),
            )
            rate *= component.response.total()
            if rate[:_UNRESOLVED_CELLS].sum() > _MOST_UNRESOLVED * rate.sum():
                raise InputError(
                    f"channel {channel.name!r}: with this mediator or factor, recoils "
                    f"below {1e3 * cells.edges[_UNRESOLVED_CELLS]:.1g} eV decide the "
                    "rate, since recoils of no energy are accepted. Give an efficiency "
                    "that is zero below the least recoil that the detector can see"
                )
