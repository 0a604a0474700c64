"""Stored results as a submission to HEPData."""

import html
import math
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ddhalo._errors import InputError, located
from ddhalo._text import printable
from ddhalo._types import PathArg
from ddhalo._version import __version__
from ddhalo.infer.stored import load_result
from ddhalo.interop.attachments import Attachments
from ddhalo.likelihood.model import METHOD
from ddhalo.results.record import Result

#: By the end of a column's name.
_UNITS = {
    "_per_kg_day_keV": "1/(kg day keV)",
    "_per_day": "1/day",
    "_km_s": "km/s",
    "_cm2": "cm^2",
    **{f"_{unit}": unit for unit in ("GeV", "MeV", "keV")},
}
_MOST_CELLS = 200_000  # HEPData takes tables of up to 10 MB
_DIGITS = 17  # which keep a float as it is
_MARK = "Made with ddhalo"


def _text(text: Any) -> str:
    """HEPData shows HTML, and typesets what stands between dollars."""
    return html.escape(printable(str(text)), quote=False).replace("$", r"\$")


def _value(value: Any) -> Any:
    """A dash is HEPData's missing value, which also stands for an open limit."""
    if isinstance(value, str):
        # It refuses a label that reads as a range.
        return (
            re.sub(r"^([\d.eE+-]*\d\s*)-(\s*[\d.+-])", "\\1\u2013\\2", _text(value))
            or "-"
        )
    if isinstance(value, bool):
        return int(value)
    return value if math.isfinite(value) else "-"


def _qualifiers(result: Any) -> Iterator[tuple[str, Any]]:
    yield "experiments", _text(" + ".join(result.data_sets) or "not recorded")
    yield "interaction", _text(result._named)
    for key, value in result._assumed():
        text = f"{value:g}" if isinstance(value, float) else value
        yield {"cl": "confidence level"}.get(key, _text(key)), _value(text)


def _table(result: Any, name: str) -> Any:
    from hepdata_lib import Table, Uncertainty, Variable

    columns, independent = result._published()
    if sum(map(len, columns.values())) > _MOST_CELLS:
        raise InputError(f"its table is beyond the limit of {_MOST_CELLS:,} values")
    table, qualifiers = Table(name), list(_qualifiers(result))
    notes = [f"{result._report()[0]}.", f"Cross-sections are {result.sigma_means}."]
    notes += ["A dash is an open end, or no value."]
    notes += [f"Stand-ins are among the inputs of {own}." for own in result.stand_ins]
    notes += [f"Warning: {text}." for text in result.warnings]
    table.description, table.location = (
        _text(" ".join(notes)),
        f"{_MARK} {result.ddhalo_version}",
    )
    table.keywords = {"phrases": ["Dark Matter", "Direct Detection"]}
    for i, (key, values) in enumerate(columns.items()):
        variable = Variable(
            _text(key),
            is_independent=i < independent,
            is_binned=False,
            units=next((unit for end, unit in _UNITS.items() if key.endswith(end)), ""),
            values=list(map(_value, values.tolist())),
            zero_uncertainties_warning=False,
        )
        variable.digits = _DIGITS
        for qualifier in qualifiers if i >= independent else ():
            variable.add_qualifier(*qualifier)
        error = re.sub("_(cm2|per_day)$", r"_error_\1", key)
        if error != key and error in columns:
            own = Uncertainty("Monte Carlo")
            own.values = np.where(
                np.isfinite(columns[error]), columns[error], 0
            ).tolist()
            variable.add_uncertainty(own)
        table.add_variable(variable)
    return table


def _unique(stem: str, taken: set[str]) -> str:
    """A name that is safe for a file on every system."""
    stem = re.sub(r"[^a-z0-9-]+", "_", stem.lower()).strip("_")[:50] or "table"
    name = next(
        n for i in range(1, 10**6) if (n := stem + f"_{i}" * (i > 1)) not in taken
    )
    taken.add(name)
    return name


def _require_replaceable(folder: Path, inputs: Sequence[Path]) -> None:
    """It may be new or empty, or hold only an earlier submission of ours."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: cannot write there: it is no folder")
    for source in inputs:
        if folder in source.resolve().parents:
            raise InputError(
                f"{folder}: cannot write there: it holds the input {source}"
            )
    index = folder / "submission.yaml"
    text = index.read_text("utf-8", "replace") if index.is_file() else ""
    listed = re.findall(r"(?:location|data_file): (\S+)", text) if _MARK in text else []
    for path in folder.iterdir():
        if not listed or path.name not in (index.name, *listed):
            raise InputError(
                f"{folder}: cannot write there: {path.name} would be lost. Choose a "
                "new folder"
            )


@contextmanager
def _in_place_of(folder: Path) -> Iterator[Path]:
    """Yield a folder whose files replace those of `folder` once the block succeeds."""
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as name:
            new, old = Path(name, "new"), Path(name, "old")
            new.mkdir()
            yield new
            if folder.exists():
                folder.rename(old)
            try:
                new.rename(folder)
            except OSError:
                if old.exists():
                    old.rename(folder)
                raise
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None


def _validate(folder: Path) -> None:
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    validator = FullSubmissionValidator(autoload_remote_schemas=False)
    with warnings.catch_warnings(action="ignore"):  # it leaves its files open
        is_valid = validator.validate(directory=str(folder))
    if not is_valid:
        name, messages = next(iter(validator.get_messages().items()))
        raise InputError(
            f"HEPData would refuse {Path(name).name}: {messages[0].message[:300]}"
        )


def to_hepdata(
    results: Sequence[Any], folder: PathArg, *, workspaces: Sequence[Any] = ()
) -> None:
    """Write a submission with a table for each result. It needs the extra `hepdata`.

    Args:
        results: Results, or the files that hold them.
        folder: A new one, or that of an earlier submission, which is replaced.
        workspaces: Those to attach, as models or anything that `load` takes. Shipped
            ones, and those that lie beside a result's file, are found by their names.

    >>> ddhalo.to_hepdata([best], "submission")
    """
    try:
        from hepdata_lib import Submission
    except ImportError:
        raise InputError(
            "a submission needs hepdata-lib: install ddhalo[hepdata]"
        ) from None
    sources = [results] if isinstance(results, Result | str | os.PathLike) else results
    if not sources:
        raise InputError("results: a submission needs at least one")
    attachments, submission = Attachments(workspaces), Submission()
    target, taken, inputs = Path(folder).resolve(), {"submission"}, list[Path | None]()
    attached: dict[str, Any] = {}
    for i, source in enumerate(sources):
        result = source if isinstance(source, Result) else load_result(source)
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        label, inputs = str(path or f"result {i}"), inputs + [path] * bool(path)
        name = _unique(path.stem if path else result.kind, taken)
        with located(label):
            if not getattr(result, "converged", True):
                raise InputError(
                    "its fit did not converge, so it is not fit to publish"
                )
            table = _table(result, name)
        attached[f"{name}.result.json"] = result
        table.add_additional_resource(
            "The whole result, for ddhalo", f"{name}.result.json"
        )
        own = attachments.of(result, label, path.parent if path else Path())
        if own is not None:
            file = next((k for k, other in attached.items() if other == own), None)
            if file is None:
                file = _unique("-".join(result.data_sets), taken) + ".workspace.json"
                attached[file] = own
                submission.add_additional_resource("A ddhalo workspace", file)
            table.add_additional_resource("The ddhalo workspace of this table", file)
        submission.add_table(table)
    attachments.require_all_used()
    _require_replaceable(target, [*filter(None, inputs), *attachments.files])
    cited = [METHOD, *(r for own in attached.values() for r in own.references)]
    header = {
        "comment": _text(
            f"{_MARK} {__version__}. Sources: {'; '.join(dict.fromkeys(cited))}."
        ),
        "data_license": submission.get_license(),
        "additional_resources": submission.additional_resources,
    }
    # `create_files` would also leave an archive in the working folder.
    with _in_place_of(target) as scratch:
        for file, content in attached.items():
            content.save(scratch / file)
        for path in sorted(scratch.glob("*.npz")):
            submission.add_additional_resource(
                "The templates of a workspace", path.name
            )
        text = yaml.safe_dump(header, explicit_start=True, width=10**6)
        (scratch / "submission.yaml").write_text(text, encoding="utf-8")
        for table in submission.tables:
            table.write_output(str(scratch))
        _validate(scratch)
