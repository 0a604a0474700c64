"""What a workspace holds, for people."""

from collections.abc import Mapping

from ddhalo._files import read_json
from ddhalo._text import Table
from ddhalo._types import Json
from ddhalo.workspace.axes import axes_of
from ddhalo.workspace.checks import detectors, has_stand_in
from ddhalo.workspace.shipped import shipped
from ddhalo.workspace.variations import RESPONSE_LISTS, Grid


def describe(
    spec: Json, default_experiment: str, data: Mapping[str, list[tuple[str, str]]]
) -> list[Table | str]:
    """`data` has the lines on each channel's data."""
    entries = {entry["channel"]: entry for entry in detectors(spec)}
    parts: list[Table | str] = []
    for channel in spec["channels"]:
        name, samples = channel["name"], channel["samples"]
        detector = entries.get(name)
        rows = [("channel", name if detector else f"{name} (control region)")]
        if detector:
            target = detector["target"]
            if not isinstance(target, str):
                target = ", ".join(f"{share:g} {key}" for key, share in target.items())
            rows += [
                ("experiment", detector.get("experiment", default_experiment)),
                ("target", f"{target}, {detector['exposure_kg_day']:g} kg day"),
                *(
                    (key, detector[key]["type"])
                    for key in RESPONSE_LISTS
                    if key in detector
                ),
            ]
            if edges := detector.get("edges_keV"):
                rows.append(("window", f"{edges[0]:g} to {edges[-1]:g} keV"))
            if detector.get("modifiers"):
                rows.append(("signal", _modifiers(detector)))
            rows += [
                (
                    "axis",
                    f"{a.name}, {a.size} bins from {a.edges[0]:g} to {a.edges[-1]:g}",
                )
                for a in axes_of(detector)
            ]
            rows += [
                ("variation", _variation(v)) for v in detector.get("variations", [])
            ]
        rows += data[name]
        rows += [("background", _background(sample)) for sample in samples]
        if detector and "reference" in detector:
            rows.append(("source", detector["reference"]))
        rows += [("note", note) for note in (detector or {}).get("notes", [])]
        parts.append(Table((), rows))
    return parts


def _variation(variation: Json) -> str:
    parts = [
        f"{name}, at {', '.join(f'{x:g}' for x in anchors if x)}"
        for name, anchors in zip(*Grid.of(variation), strict=True)
    ]
    if moved := variation.get("samples"):
        parts.append(f"moves {', '.join(moved)}")
    return "; ".join(parts)


def _background(sample: Json) -> str:
    free = any(modifier["type"] == "shapefactor" for modifier in sample["modifiers"])
    size = "fitted in each bin" if free else f"{sum(sample['data']):.4g} events"
    return "; ".join(filter(None, [f"{sample['name']}: {size}", _modifiers(sample)]))


def _modifiers(owner: Json) -> str:
    names = [
        f"{modifier['name']} ({modifier['type']})" for modifier in owner["modifiers"]
    ]
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} modifiers"


def catalogue() -> dict[str, Json]:
    """The target, total exposure and source of each shipped workspace.

    Channels with the same exposure are parts of one run.
    """
    entries = {name: detectors(read_json(path)) for name, path in shipped().items()}
    return {
        name: {
            "target": own[0]["target"],
            "exposure_kg_day": sum({entry["exposure_kg_day"] for entry in own}),
            "reference": own[0]["reference"],
            "stand_ins": any(map(has_stand_in, own)),
        }
        for name, own in entries.items()
    }
