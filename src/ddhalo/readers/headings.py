"""What a source says about a column or an axis, and the units that those words name."""

import inspect
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import damage

_MOST_CHARACTERS = 2000
_STYLE = re.compile(
    r"[#\\](?:(?:font|kern|lower|scale|color)\[[^]]*\]|math[a-z]+|text[a-z]*|mbox"
    r"|left|right|(?:rm|it|bf|si|unit)\b ?|!)"
)
_SPELLED = re.compile(r"(?i)(milli|kilo|mega|giga|tera)?[ _-]?electron[ _-]?volts?")
_PREFIXES = {"": "", "milli": "m", "kilo": "k", "mega": "M", "giga": "G", "tera": "T"}
_ENERGY = re.compile(
    r"([kKmMGT]?eV|(?<=[\[(])[Ee] V"
    r"|(?:(?<![A-Za-z])|(?<=nergy))(?i:[kmgt]?ev)"  # in any case, as a word of its own
    r"|(?<=[a-z])(?:[KMG]?EV|Ev|[KMG]ev)"  # or after a hump, as in recoilEv
    r"|(?<=[\[(/])(?:J|erg)(?=[\])]|$)|^(?:J|erg)$|(?i:joule))"
    r"(?i:_?(?:nr|ee|r))?(?![A-Za-z])"
)
#: Words that hold a unit, but not that of the column: "above 100 eV" or "ev_energy".
_NO_UNIT = re.compile(
    r"(?<![\w.^\[-])\d+(?:\.\d+)?(?:-[\d.]+)? ?(?i:[kmgt]?ev)"
    r"|(?i:per[ _]?[kmgt]?ev)|^(?:ev|EV|Ev)[_. ](?!nr\b|ee\b)(?=[A-Za-z])"
)
_PERCENT = re.compile(r"(?i)%|per[ _]?cent(?!ile)|(?<![a-z])(pct|perc)(?![a-z])")
_LEVEL = re.compile(
    r"(?i)((?<![a-z\d.])|(?<=cl))\d\d?(\.\d+)?[ _]?(%|per[ _]?cent|pct|perc)"
)
_SPEED = re.compile(
    r"(?<![a-z])(?:([kc]?m)(?: ?/ ?|_per_|[ _.*]?)s(?:ec)?"
    r"|s(?:ec)?(?: ?/ ?|_per_|[ _.*])([kc]?m))(?![a-z])"
    r"|(?:[\[(/]|^|units of |_over_) ?(c)(?![a-z])"
)
_DESCRIBES = re.compile(r"(?i)unit|label|title|long_name|description|column")


class Heading(NamedTuple):
    name: str = ""
    note: str = ""  # from a row of units, an attribute or a title
    remark: str = ""  # about the whole table, so it counts if the others are silent

    def __str__(self) -> str:
        return " ".join(filter(None, (self.name, self.note)))


def plain(text: str) -> str:
    """Without the markup of LaTeX and of ROOT."""
    text = _STYLE.sub("", unicodedata.normalize("NFKC", text[:_MOST_CHARACTERS]))
    text = re.sub(r"[#\\]frac|[{}$]", "", text.replace("}{", "/"))
    return " ".join(re.sub(r"\\[,;:]|[#\\~]", " ", text).split())


def energy_units(text: str) -> set[str]:
    """The units of energy that are named. One alone in brackets overrules the rest."""
    text = _SPELLED.sub(lambda m: f" {_PREFIXES[(m[1] or '').lower()]}eV", plain(text))
    text = _NO_UNIT.sub("event", text.strip())
    found = list(_ENERGY.finditer(text))
    enclosed = [m for m in found if re.search(r"[\[(] ?$", text[: m.start()])]
    return {_symbol(match[1]) for match in enclosed or found}


def _symbol(unit: str) -> str:
    unit = unit.replace(" ", "")
    if unit == "meV" or not unit.lower().endswith("ev"):
        return unit
    return unit[:-2].upper().replace("K", "k") + "eV"


def speed_units(text: str) -> set[str]:
    """The "km", "m", "cm" or "c" of a speed or of its inverse."""
    return {"".join(groups) for groups in _SPEED.findall(plain(text).lower())}


def is_percent(text: str) -> bool:
    """The sign in "90% CL" belongs to its number, and is no unit."""
    return bool(_PERCENT.search(_LEVEL.sub("", plain(text))))


def is_density(text: str) -> bool:
    return bool(re.search(r"(?i)(/|per[ _])\s*\(?[kM]?eV|eV\^?-1", plain(text)))


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    bare = re.sub(r"^(in|/) ?|[\[\]()]|\^?-1", "", plain(cell)).strip()
    return any(
        pattern.fullmatch(bare) for pattern in (_ENERGY, _SPELLED, _PERCENT, _SPEED)
    )


def without_unit(name: str) -> str:
    """The name "E [keV] LOW" as "E LOW"."""
    return re.sub(
        r"\s*(\[[^]]*\]|\([^)]*\))",
        lambda m: "" if m[1][0] == "[" or is_unit(m[1]) else m[0],
        name,
    )


def described(metadata: Any, names: Sequence[str] = ("",), column: int = 0) -> Heading:
    """A column's heading from attributes such as units="eV" or energy_unit="eV"."""
    notes, remarks, name = [], [], names[column]
    metadata = _decoded(metadata)
    entries = metadata if isinstance(metadata, Mapping) else {"unit": metadata}
    for raw_key, raw_value in entries.items():
        key, value = str(_decoded(raw_key)), _decoded(raw_value)
        if key == name and isinstance(value, Mapping):
            notes.append(described(value).note)
        if not _DESCRIBES.search(key):
            continue
        words = re.split(r"[\W_]+", re.sub(r"(?i)units?|label|title", "", key).lower())
        owner = "_".join(filter(None, words))
        owners = [i for i, other in enumerate(names) if owner == other.lower() != ""]
        if isinstance(value, str) and value.count(",") + 1 == len(names) > 1:
            value = value.split(",")
        if isinstance(value, Mapping):
            notes.append(value.get(name, ""))
        elif isinstance(value, list) and len(value) == len(names):
            notes.append(_decoded(value[column]))
        elif column in owners or (len(names) == 1 and owner in ("", "long_name")):
            notes.append(value)
        elif not owners and not re.search("mass|thresh|time", owner):
            remarks.append(value)
    note, remark = (
        " ".join(str(text) for text in texts if text) for texts in (notes, remarks)
    )
    return Heading(name, note, remark)


def _decoded(value: Any) -> Any:
    """Attributes come as bytes, arrays and JSON too."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and value.startswith(("{", '["')):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return list(value) if isinstance(value, tuple) else value


def attached(thing: Any) -> Heading:
    """The heading of an array, an axis or a histogram in Python."""
    keys = ("name", "label", "title", "unit", "units")
    found = (getattr(thing, key, None) for key in keys)
    name, *notes = ("" if x is None or inspect.ismethod(x) else str(x) for x in found)
    # boost-histogram warns if it is asked for metadata that were never set.
    metadata = getattr(thing, "__dict__", {}).get("metadata")
    more = [described(metadata), described(getattr(thing, "attrs", None))]
    layout = getattr(thing, "layout", None)  # awkward's
    more.append(described(getattr(layout, "parameters", None)))
    name = name.rpartition("/")[2] if name.startswith("/") else name  # h5py's is a path
    return merged(Heading(name, " ".join(notes)), *more)


def merged(first: Heading, *others: Heading) -> Heading:
    """The first name, with the notes and remarks of all."""
    _, notes, remarks = zip(first, *others, strict=True)
    note, remark = (" ".join(dict.fromkeys(x)).strip() for x in (notes, remarks))
    return Heading(first.name, note, remark)


def astropy_units(header: str) -> dict[str, str]:
    """By column, from the YAML that astropy puts in ECSV and Parquet files."""
    if not header:
        return {}
    import yaml

    with damage("ECSV"):
        columns = yaml.load(header, yaml.BaseLoader)["datatype"]  # builds only text
        units = {column["name"]: column.get("unit", "") for column in columns}
        return {name: unit for name, unit in units.items() if isinstance(unit, str)}
