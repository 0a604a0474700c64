"""Entries that pyhf ignores. Published patches and its `prune` leave them behind."""

from ddhalo._errors import suggest, warn
from ddhalo._types import Json


def drop_stray_entries(spec: Json, label: str) -> None:
    """Observations with no channel, and modifiers that a sample lists twice."""
    channels = [channel["name"] for channel in spec["channels"]]
    for name in (o["name"] for o in spec["observations"] if o["name"] not in channels):
        warn(
            f"{label}: observations: there is no channel {name!r}, so its data are "
            f"left out; {suggest(name, channels)}"
        )
    spec["observations"] = [o for o in spec["observations"] if o["name"] in channels]
    for channel in spec["channels"]:
        for sample in channel["samples"]:
            once = {(m["type"], m["name"]): m for m in sample["modifiers"]}
            if len(once) < len(sample["modifiers"]):
                warn(
                    f"{label}: channel {channel['name']!r}: sample {sample['name']!r} "
                    "repeats a modifier. As in pyhf, only the last one counts"
                )
                sample["modifiers"] = list(once.values())


def drop_stray_settings(config: Json, modifiers: list[str], label: str) -> None:
    """The measurement's entries for modifiers that do not exist."""
    # Published workspaces and xml2json keep the last two even if they are unused.
    known = {*modifiers, "lumi", config["poi"]}
    for name in (p["name"] for p in config["parameters"] if p["name"] not in known):
        warn(
            f"{label}: measurements: there is no modifier {name!r}, so its settings "
            f"are left out; {suggest(name, modifiers)}"
        )
    config["parameters"] = [p for p in config["parameters"] if p["name"] in known]
