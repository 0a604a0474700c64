"""A hash of all in a model that affects a result."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction
from ddhalo.signal.readout import ChannelGroup
from ddhalo.workspace.checks import detectors

#: With a factor, the hash's first half is all that release 0.1.0 looked at.
_HALF = 32
#: Each of a factor's parameters is tried at its default times one plus the other.
_PROBES = ((1.0, 1.0), (1.37, 0.011), (0.43, 0.0), (1.0, -0.61), (7.1, 5.3), (0.0, 0.5))


def _hash(content: Any) -> str:
    # Reading it back as floats makes 1 and 1.0 the same.
    canonical = json.dumps(
        json.loads(
            json.dumps(content, default=lambda own: own.digest), parse_int=float
        ),
        sort_keys=True,
    )
    return hashlib.sha256(canonical.encode()).hexdigest()


def fingerprint(
    spec: Json,
    groups: Sequence[ChannelGroup],
    components: Sequence[Component],
    interaction: Interaction,
) -> str:
    """SHA-256, whatever the files' names and order."""
    words = ("experiment", "reference", "notes")
    content: list[Any] = [
        sorted(spec["channels"], key=lambda entry: entry["name"]),
        sorted(spec["observations"], key=lambda entry: entry["name"]),
        sorted(
            spec["measurements"][0]["config"]["parameters"],
            key=lambda entry: entry["name"],
        ),
        {
            entry["channel"]: {k: v for k, v in entry.items() if k not in words}
            for entry in detectors(spec)
        },
        groups,
    ]
    if interaction.name != "si":
        own_tables = [
            [
                key,
                *nucleus[:2],
                {k: w.tolist() for k, w in nucleus.coefficients.items()},
            ]
            for key, nucleus in sorted(interaction.own_nuclei.items())
        ]
        operators = vars(interaction.operators) if interaction.operators else None
        content.append([interaction.name, operators, own_tables])
    if interaction.ionises:
        shells = [
            [element, *(np.asarray(field).tolist() for field in shell)]
            for element, own in sorted(interaction.own_shells.items())
            for shell in own
        ]
        content.append([interaction.migdal, interaction.has_electron_ratio, shells])
    if interaction.factor is None:
        return _hash(content)

    # Code cannot be compared, so its values stand for it.
    def shapes(values: Mapping[str, float], stride: int) -> Iterator[Floats]:
        for component in components:
            # Stored results were hashed on these energies, whatever the cells become.
            cells = component.response.cells
            ends = np.sqrt(cells.low), np.sqrt(cells.high)
            edges = np.linspace(*ends, cells.n_inner + 1) ** 2
            energies = ((edges[1:] + edges[:-1]) / 2)[::stride]
            for isotope in component.isotopes:
                yield interaction.shape(energies, isotope, values)

    own = interaction.factor_defaults
    defaults = {
        k: float(np.mean(v.default or 0)) for k, v in interaction.parameters.items()
    }
    content += [[f"{x:.9e}" for x in shape] for shape in shapes(defaults, 64)]
    probes = [defaults]
    for scale, shift in _PROBES:
        moved = {name: defaults[name] * scale + shift for name in own}
        probes += [defaults | moved, *(defaults | {name: moved[name]} for name in own)]
    seen: list[Any] = [sorted(own)]
    for values in probes:
        try:
            with warnings.catch_warnings(action="ignore"):
                # A sum with uneven weights changes with the value in any cell.
                seen += [
                    f"{x @ (2 + np.sin(np.arange(x.size))):.8e}"
                    for x in shapes(values, 1)
                ]
        except Exception:  # a probe may lie outside the range that the factor accepts
            seen.append(None)
    return _hash(content)[:_HALF] + _hash(seen)[_HALF:]


def is_of_model(result: Any, model_fingerprint: str) -> bool:
    length = _HALF if result.ddhalo_version == "0.1.0" else None
    return bool(result.fingerprint[:length] == model_fingerprint[:length])


def same_model(a: Any, b: Any) -> bool:
    """Whether two results are of one model."""
    if a.fingerprint == b.fingerprint:
        return True
    # Half a hash does not tell all factors apart, but the observed statistic does.
    observed = [getattr(result, "q_observed", 0.0) for result in (a, b)]
    alike = is_of_model(a, b.fingerprint) or is_of_model(b, a.fingerprint)
    return alike and bool(np.isclose(observed[0], observed[1], rtol=0, atol=0.02))
