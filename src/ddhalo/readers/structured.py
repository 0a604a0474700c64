"""Tables in HEPData's YAML, and in JSON lists."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._errors import InputError, damage, listing
from ddhalo.readers.headings import described
from ddhalo.readers.tables import ArrayTable, require_small

#: YAML is parsed in Python, at about a megabyte in five seconds.
_MOST_YAML_CHARACTERS = 20_000_000


def _number(value: Any) -> float:
    """YAML leaves 1e-3 a string, so those are converted."""
    try:
        return float(value)
    except (OverflowError, TypeError, ValueError):
        return np.nan


class _ListTable(ArrayTable):
    """Lists by name, beside any `metadata` that may give their units."""

    def __init__(self, columns: list[tuple[str, Any]], metadata: Any = None) -> None:
        names = [name for name, _ in columns]
        self._lists = [values for _, values in columns]
        headings = [described(metadata or {}, names, i) for i in range(len(names))]
        super().__init__(headings, self._numbers)

    def _numbers(self, index: int) -> Any:
        if not isinstance(values := self._lists[index], list):
            return None  # which is refused by name
        require_small([len(values)])
        return np.array([_number(value) for value in values])

    def cell(self, index: int, row: int) -> str:
        value = self._lists[index][row]
        return str(value) if isinstance(value, str | float | None) else "..."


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
            np.array([_number(entry[end]) for entry in values])
            for end in ("low", "high")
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
    return _ListTable(columns)


def _words(content: Mapping[str, Any]) -> dict[str, Any]:
    """The entries beside the columns that hold text, such as "unit": "eV"."""
    found: dict[str, Any] = {}
    for key, value in content.items():
        parts = value.values() if isinstance(value, dict) else value
        if isinstance(value, str | dict | list) and all(
            isinstance(x, str) for x in parts
        ):
            found[key] = value
    return found


def _of_content(content: Any) -> ArrayTable:
    if isinstance(content, dict) and "dependent_variables" in content:
        return _hepdata(content)
    if isinstance(content, dict):
        return _ListTable(
            [(str(name), values) for name, values in content.items()], _words(content)
        )
    if not isinstance(content, list):
        raise InputError("it holds neither a list nor a table")
    if content and isinstance(content[0], dict):
        return _ListTable(
            [(str(key), [row.get(key) for row in content]) for key in content[0]],
            _words(content[0]),
        )
    if content and isinstance(content[0], list):
        require_small([len(content), len(content[0])])
        return _ListTable([("", list(column)) for column in zip(*content, strict=True)])
    return _ListTable([("", content)])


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
