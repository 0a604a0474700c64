"""Some experiments of a model, as a model of their own."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo.channel.data import Data
from ddhalo.likelihood.model import ModelCore
from ddhalo.likelihood.options import checked_settings
from ddhalo.workspace.subset import staterror_elements, subset


def _channels(core: ModelCore, experiments: Collection[str]) -> set[str]:
    """With the control regions of their own files, and of files with no detector."""

    def files(names: Collection[str | None]) -> set[int | None]:
        return {
            core.origins.get(c.source) for c in core.channels if c.experiment in names
        }

    foreign = files([name for name in core.groups if name]) - files(experiments)
    return {
        c.source
        for c in core.channels
        if c.experiment in experiments
        or (c.experiment is None and core.origins.get(c.source) not in foreign)
    }


def shared_control_regions(core: ModelCore) -> list[str]:
    """Those of which the files do not say whose they are."""
    owners: dict[int | None, set[str]] = {}
    for channel in core.channels:
        own = owners.setdefault(core.origins.get(channel.source), set())
        own.update(filter(None, [channel.experiment]))
    controls = (c.name for c in core.channels if c.experiment is None)
    return [name for name in controls if len(owners[core.origins.get(name)]) > 1]


class Submodel:
    """What `fit` would make of those experiments with the same options."""

    def __init__(
        self, whole: ModelCore, experiments: Collection[str], options: Mapping[str, Any]
    ) -> None:
        names = _channels(whole, experiments)
        part = whole.part._replace(spec=subset(whole.spec, names))
        self.core = core = ModelCore(part, whole.interaction)
        theirs = {channel.name: channel.bins for channel in whole.channels}
        self._bins = np.concatenate([np.r_[theirs[c.name]] for c in core.channels])

        ours, all_of_them = core.modifiers, whole.modifiers
        kept, renamed = staterror_elements(whole.spec, names), {}
        self._aux = np.zeros(ours.auxdata.size, np.intp)
        for name, indices in ours.indices.items():
            elements = kept.get(name, slice(None))
            for i, j in zip(indices, all_of_them.indices[name][elements], strict=True):
                renamed[all_of_them.names[j]] = ours.names[i]
            if name in ours.aux_slices:
                places = np.r_[all_of_them.aux_slices[name]]
                self._aux[ours.aux_slices[name]] = places[elements]

        parameters = {}
        for name, value in (options.get("parameters") or {}).items():
            if name in renamed or name in core.parameters:
                parameters[renamed.get(name, name)] = value
            elif name.rpartition("[")[0] in ours.unknown:
                raise InputError(f"{name}: a shared shapefactor cannot be set here")
        # Without modulation data, the options of streams have no meaning.
        foreign = set(whole.free_halos[whole.whole].own_options)
        foreign -= set(core.free_halos[core.whole].own_options)
        own = {key: value for key, value in options.items() if key not in foreign}
        self.settings = checked_settings(core, own | {"parameters": parameters})

    def share_of(self, data: Data) -> Data:
        """Its part of a data set of the whole model."""
        return Data(data.counts[self._bins], data.events, data.aux[self._aux])


class Submodels:
    """Many of them, each built where it is first needed."""

    def __init__(
        self,
        whole: ModelCore,
        experiments: Sequence[tuple[str, ...]],
        options: Mapping[str, Any],
    ) -> None:
        self._whole, self.experiments, self._options = whole, experiments, options
        self._built: dict[int, Submodel] = {}

    def __getitem__(self, i: int) -> Submodel:
        if i not in self._built:
            self._built[i] = Submodel(self._whole, self.experiments[i], self._options)
        return self._built[i]

    def __len__(self) -> int:
        return len(self.experiments)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}
