"""The structure of a workspace, checked against its JSON schema."""

import json
import math
import reprlib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import jsonschema

from ddhalo._errors import InputError, suggest
from ddhalo._types import Json

FORMAT_VERSION = 3
NUMBER_OR_ROW = {"type": ["number", "array"], "items": {"type": "number"}}


def check_version(spec: Any) -> None:
    """Refuse a newer format before anything else in it is misjudged."""
    if not isinstance(spec, dict):
        raise InputError("a workspace must be a JSON object")
    block = spec.get("ddhalo")
    version = block.get("version") if isinstance(block, dict) else None
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"ddhalo.version: format version {version} is newer than this ddhalo, "
            f"which reads up to version {FORMAT_VERSION}; upgrade ddhalo"
        )


def format_2_field(spec: Any) -> str:
    """The first field of a well-formed workspace that format 1 lacks, if any."""
    for i, detector in enumerate(spec.get("ddhalo", {}).get("detectors", [])):
        place, response = f"ddhalo.detectors[{i}]", detector["response"]
        for key in detector.keys() & {"variations", "modulation"}:
            return f"{place}.{key}"
        for own in response.get("elements", {"": response}).values():
            if "quenching" in own:
                return f"{place}.response: quenching"
            if (
                isinstance(own.get("sigma_keV"), dict)
                and "value" not in own["sigma_keV"]
            ):
                return f"{place}.response: the terms of sigma_keV"
    return ""


def format_3_field(spec: Any) -> str:
    """The same for format 2."""
    for i, detector in enumerate(spec.get("ddhalo", {}).get("detectors", [])):
        place = f"ddhalo.detectors[{i}]"
        for key in sorted(detector.keys() & {"axes", "electronic", "migdal_shells"}):
            return f"{place}.{key}"
        for k, variation in enumerate(detector.get("variations", [])):
            if "samples" in variation:
                return f"{place}.variations[{k}].samples"
            if not isinstance(variation["name"], str):
                return f"{place}.variations[{k}]: a grid"
    return ""


def settle_version(spec: Any) -> None:
    """Give a workspace the lowest version that holds it, which most releases read."""
    if "ddhalo" not in spec:
        return
    for version, first_field in ((3, format_3_field), (2, format_2_field)):
        if field := first_field(spec):
            if spec["ddhalo"]["version"] < version:
                raise InputError(f"{field}: needs ddhalo.version to be {version}")
            spec["ddhalo"]["version"] = version
            return
    spec["ddhalo"]["version"] = 1


def _schema() -> Json:
    text = (resources.files(__package__) / "schema.json").read_text("utf-8")
    return dict(json.loads(text))


def check_structure(spec: Any, observed: Json) -> None:
    whole = _schema()
    observation = whole["properties"]["observations"]["items"]
    observation["properties"] = observed | observation["properties"]
    _check(spec, whole, "")


def check_part(part: Any, name: str, path: str) -> None:
    """Against one of the schema's definitions."""
    _check(part, {"$ref": f"#/$defs/{name}", "$defs": _schema()["$defs"]}, path)


def _check(spec: Any, whole: Json, path: str) -> None:
    base = jsonschema.Draft202012Validator

    def is_finite(_: Any, value: Any) -> bool:
        return type(value) in (int, float) and -1e300 < value < 1e300

    def items(validator: Any, item: Any, value: Any, schema: Any) -> Iterator[Any]:
        # Arrays of a million events are too long to visit through the library.
        numbers = item in ({"type": "number"}, NUMBER_OR_ROW) and isinstance(
            value, list
        )
        flat = value
        if numbers and item == NUMBER_OR_ROW:
            flat = (x for row in value for x in (row if type(row) is list else [row]))
        if not (numbers and all(is_finite(None, x) for x in flat)):
            yield from base.VALIDATORS["items"](validator, item, value, schema)

    checker = base.TYPE_CHECKER.redefine("number", is_finite)
    validator = jsonschema.validators.extend(  # type: ignore[no-untyped-call]
        base, {"items": items}, type_checker=checker
    )
    errors = validator(whole).iter_errors(spec)
    if error := next(errors, None):
        # A misspelt key is also a missing one, and the spelling is the better clue.
        while error.validator == "required" and (other := next(errors, None)):
            if other.absolute_path != error.absolute_path:
                break
            error = other
        where = (path + error.json_path[1:]).removeprefix(".") or "top level"
        raise InputError(f"{where}: {_explain(error)}")


def _explain(error: Any) -> str:
    value = error.instance
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        key = next(key for key in value if key not in known)
        return f"unknown key {key!r}; {suggest(key, known)}"
    if isinstance(value, float) and not math.isfinite(value):
        return f"{'NaN' if math.isnan(value) else value} is not a finite number"
    if error.validator == "exclusiveMinimum":
        return f"must be positive, not {value}"
    if error.validator == "maximum" and error.json_path.endswith("_keV"):
        return f"{value} is above {error.validator_value}; is it in eV?"
    if error.validator == "minimum" and not error.validator_value:
        return f"must not be negative, but is {value}"
    return str(error.message).replace(repr(value), reprlib.repr(value))
