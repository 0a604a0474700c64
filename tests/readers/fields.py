"""What a field of a workspace holds once its source is read."""

from pathlib import Path

from ddhalo.workspace.resolve import resolve

CURVE = {"energy_keV": [2, 6.5, 18], "value": [0.1, 0.45, 0.5]}
KEV, VALUES = CURVE.values()
EV = [2000.0, 6500.0, 18000.0]


def field(key, source, allow_urls=False):
    return resolve({key: source}, "ws", Path(), allow_urls=allow_urls)[key]


def from_text(key, text, **reference):
    Path("table.txt").write_bytes(text.encode())
    return field(key, {"file": "table.txt", **reference})


def rows(x=KEV, y=VALUES, separator=","):
    return "".join(f"\n{a}{separator}{b}" for a, b in zip(x, y, strict=True))
