"""Finding the workspaces that stored results were made from."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ddhalo._errors import InputError, warn
from ddhalo.likelihood.fingerprint import is_of_model
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.workspace import Workspace, load
from ddhalo.physics.interaction import WITH_FACTOR, Choice
from ddhalo.workspace.shipped import shipped


def _core(sources: Sequence[Any]) -> ModelCore:
    if len(sources) == 1 and isinstance(sources[0], Model):
        return core_of(sources[0], needs_detector=False)
    return core_of(load(*sources).model(), needs_detector=False)


def _owns(core: ModelCore, result: Any) -> bool:
    try:
        own = core.under(Choice.of_result(result))
    except InputError:
        return False
    return is_of_model(result, own.fingerprint)


class Attachments:
    """Each is checked by the result's fingerprint, so that no wrong one is attached."""

    def __init__(self, given: Sequence[Any]) -> None:
        self._given, self._cores = given, [_core([source]) for source in given]
        self._used: set[int] = set()
        #: All files that were read.
        self.files = [file for core in self._cores for file in core.part.files]

    def _from_given(self, result: Any) -> ModelCore | None:
        files = [i for i, own in enumerate(self._given) if not isinstance(own, Model)]
        named = [
            i for i in files if self._cores[i].groups.keys() & set(result.data_sets)
        ]
        controls = [i for i in files if not any(self._cores[i].groups)]
        known = {name for i in named for name in self._cores[i].groups}
        shipped_ones = [
            n for n in result.data_sets if n not in known and n in shipped()
        ]
        choices = [[i] for i in range(len(self._cores))] + [
            named,
            named + controls,
            files,
        ]
        for choice in filter(None, choices):
            for more in (
                ([], shipped_ones) if shipped_ones and choice[0] in files else ([],)
            ):
                with suppress(InputError):
                    sources = [self._given[i] for i in choice] + more
                    core = _core(sources) if sources[1:] else self._cores[choice[0]]
                    if _owns(core, result):
                        self._used.update(choice)
                        return core
        return None

    def _by_name(self, result: Any, folder: Path) -> ModelCore | None:
        """An experiment has the name of its file, unless that says otherwise."""
        paths = {name: folder / f"{Path(name).name}.json" for name in result.data_sets}
        beside = [path if path.is_file() else name for name, path in paths.items()]
        for sources in ([n if n in shipped() else p for n, p in paths.items()], beside):
            with suppress(InputError, OSError):
                if sources and _owns(core := _core(sources), result):
                    self.files += core.part.files
                    return core
        return None

    def of(self, result: Any, name: str, folder: Path) -> Workspace | None:
        with warnings.catch_warnings(action="ignore"):
            core = self._from_given(result) or self._by_name(result, folder)
        if core is None:
            advice = "Give it with --workspace"
            if result.sigma_means.endswith(WITH_FACTOR):
                advice = "It has a factor, so give its model to ddhalo.to_hepdata"
            warn(f"{name}: its workspace is not attached. {advice}")
            return None
        return Workspace(core.part)

    def require_all_used(self) -> None:
        for i in set(range(len(self._cores))) - self._used:
            raise InputError(
                f"{self._cores[i].label}: no result was made from this workspace as it "
                "stands, so it cannot share their record. If they used patches or "
                "other files too, give what `ddhalo build` makes of those"
            )
