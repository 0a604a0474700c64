"""Tables in HEPData's YAML, and in JSON lists."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._errors import InputError, damage, listing
from ddhalo.readers.tables import ArrayTable, require_small

#: YAML is parsed in Python, at about a megabyte in five seconds.
_MOST_YAML_CHARACTERS = 20_000_000


def _numbers(values: Any, name: str) -> Any:
    """A flat list as an array. YAML leaves 1e-3 a string, so those are converted."""
    if not isinstance(values, list):
        raise InputError(f"the column {name!r} is not a list of numbers")
    require_small([len(values)])
    found = np.empty(len(values))
    for i, value in enumerate(values):
        try:
            found[i] = float(value)
        except (OverflowError, TypeError, ValueError):
            shown = repr(value)[:40] if isinstance(value, str | None) else "this"
            raise InputError(
                f"row {i}, column {name!r}: {shown} is not a number"
            ) from None
    return found


def _table(columns: list[tuple[str, Any]]) -> ArrayTable:
    return ArrayTable(
        [name for name, _ in columns], lambda i: _numbers(*columns[i][::-1])
    )


def _hepdata(content: Mapping[str, Any]) -> ArrayTable:
    """The columns of HEPData's own CSV, with qualifiers to tell like ones apart."""
    columns: list[tuple[str, Any]] = []
    variables = [
        *content.get("independent_variables", []),
        *content["dependent_variables"],
    ]
    names = [variable["header"]["name"] for variable in variables]
    for variable, name in zip(variables, names, strict=True):
        values, units = variable["values"], variable["header"].get("units")
        qualifiers = [q["value"] for q in variable.get("qualifiers", [])] * (
            names.count(name) > 1
        )
        if any(isinstance(text, list | dict) for text in (name, units, *qualifiers)):
            raise InputError("a header's name, units and qualifiers must be text")
        name = " ".join(map(str, [name, *qualifiers])) + (
            f" [{units}]" if units else ""
        )
        if not (values and "low" in values[0]):
            columns.append((name, [entry["value"] for entry in values]))
            continue
        low, high = (
            _numbers([entry[end] for entry in values], name) for end in ("low", "high")
        )
        centres = [
            entry.get("value", x)
            for entry, x in zip(values, low / 2 + high / 2, strict=True)
        ]
        columns += [
            (name, centres),
            (f"{name} LOW", low.tolist()),
            (f"{name} HIGH", high.tolist()),
        ]
    return _table(columns)


def _of_content(content: Any) -> ArrayTable:
    if isinstance(content, dict) and "dependent_variables" in content:
        return _hepdata(content)
    if isinstance(content, dict):
        return _table([(str(name), values) for name, values in content.items()])
    if not isinstance(content, list):
        raise InputError("it holds neither a list nor a table")
    if content and isinstance(content[0], dict):
        return _table(
            [(str(key), [row.get(key) for row in content]) for key in content[0]]
        )
    if content and isinstance(content[0], list):
        require_small([len(content), len(content[0])])
        return _table([("", list(column)) for column in zip(*content, strict=True)])
    return _table([("", content)])


def json_table(text: str) -> ArrayTable:
    """A list of numbers, of rows or of records, or an object of columns."""
    with damage("JSON"):
        return _of_content(json.loads(text))


def yaml_table(text: str, name: str | None) -> ArrayTable:
    """One table, or the one of that name in a whole HEPData submission."""
    import yaml

    if len(text) > _MOST_YAML_CHARACTERS:
        raise InputError("larger than the limit of 20 MB for YAML files")
    with damage("YAML"):
        if any(
            isinstance(event, yaml.AliasEvent)
            for event in yaml.parse(text, yaml.SafeLoader)
        ):
            _require_few_nodes(list(yaml.compose_all(text, yaml.SafeLoader)))
        documents = [
            document for document in yaml.safe_load_all(text) if document is not None
        ]
        if len(documents) == 1 and name is None:
            return _of_content(documents[0])
        tables = {
            str(d.get("name")): d for d in documents if "dependent_variables" in d
        }
        if name is None and len(tables) == 1:
            name = next(iter(tables))
        if name not in tables:
            raise InputError(f'"object" must name one of its tables: {listing(tables)}')
        return _hepdata(tables[name])


def _require_few_nodes(pending: list[Any]) -> None:
    """Aliases can make a small file stand for a huge one."""
    for _ in range(_MOST_YAML_CHARACTERS // 10):
        if not pending:
            return
        node = pending.pop()
        children = node if isinstance(node, tuple) else node.value
        if not isinstance(children, str):
            pending += children
        if len(pending) > _MOST_YAML_CHARACTERS // 10:
            break
    raise InputError("its aliases expand beyond the limit of two million entries")
