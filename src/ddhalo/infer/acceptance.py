"""What a detector's response comes to, for inspection."""

from collections.abc import Mapping

import numpy as np

from ddhalo._described import described
from ddhalo._text import Table
from ddhalo._types import Floats, Json
from ddhalo.detector.components import response_of
from ddhalo.likelihood.model import Model, core_of
from ddhalo.results.record import Report, Result, record
from ddhalo.results.root_file import Graph
from ddhalo.workspace.axes import energy_edges
from ddhalo.workspace.responses import responses_of

_POINTS = 1000


@record
class Acceptance(Result):
    """The chance that a recoil lands in each bin, by element, and as "electronic"."""

    kind = "acceptance"
    channel: str  #: its name
    energy_keV: Mapping[str, Floats]  #: true recoil energy
    acceptance: Mapping[str, Floats]  #: [bin, energy]; one row if unbinned

    def _columns(self) -> Json:
        parts = [
            (
                np.full(row.size, element),
                np.full(row.size, i),
                self.energy_keV[element],
                row,
            )
            for element, rows in self.acceptance.items()
            for i, row in enumerate(rows)
        ]
        names = ("element", "bin", "energy_keV", "acceptance")
        return dict(
            zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True)
        )

    def _drawn(self) -> Json:
        axes = "recoil energy [keV]", "acceptance"
        return {
            element: Graph(axes, self.energy_keV[element], rows.sum(axis=0))
            for element, rows in self.acceptance.items()
        }

    def _published(self) -> tuple[Json, int]:
        return self.table(), 3

    def _report(self) -> Report:
        rows = [
            (
                name,
                *self.energy_keV[name][[0, -1]].tolist(),
                float(rows.sum(axis=0).max()),
            )
            for name, rows in self.acceptance.items()
        ]
        header = ("element", "from [keV]", "to [keV]", "highest")
        return f"Acceptance of {self.channel}", [Table(header, rows)]


@described
def acceptance(model: Model, channel: str | None = None) -> Acceptance:
    """The chance that a recoil of each energy lands in each bin of a channel.

    >>> list(ddhalo.acceptance(model).acceptance)
    ['Si']
    """
    core = core_of(model)
    chosen = core.detector(channel)
    energies, values = {}, {}
    responses = {own.isotopes[0].element: own.response for own in chosen.components}
    detector = chosen.entry.detector
    for field, spec in responses_of(detector).items():
        if field.startswith("electronic"):
            name = " ".join(field.split(".")[::2])
            responses[name] = response_of(
                spec, energy_edges(detector), resolve_events=False
            )
    for element, response in responses.items():
        cells = response.cells
        picked = np.linspace(0, cells.size - 1, _POINTS).astype(int)
        energies[element] = cells.centres[picked]
        efficiency = response.width / np.diff(cells.edges)
        values[element] = chosen.acceptances(response, picked) * efficiency[picked]
    return Acceptance(
        **core.identity,
        warnings=core.warnings,
        channel=chosen.name,
        energy_keV=energies,
        acceptance=values,
    )
