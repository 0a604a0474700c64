"""The package's layers, its public surface, and how it loads."""

import dataclasses
import doctest
import importlib
import inspect
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from builders import ROOT

import ddhalo
from ddhalo._described import arguments_of
from ddhalo.cli import cli

PACKAGE = Path(ddhalo.__file__).parent
LAYERS = (
    "cli reproduce reporting plot interop infer sampling runs results search "
    "likelihood halo nuisances channel signal workspace readers detector physics "
    "solver"
)


def test_imports_point_down_the_layers():
    layers = LAYERS.split()
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(layers)
    for i, layer in enumerate(layers):
        for path in (PACKAGE / layer).rglob("*.p[yx]*"):
            text = "" if path.suffix == ".pyc" else path.read_text("utf-8")
            used = set(re.findall(r"^ *(?:from|c?import) ddhalo\.(\w+)", text, re.M))
            assert not used & set(layers[:i]), path
            assert layer != "reproduce" or used <= {"reproduce"}, path


def surface():
    """Each public name and command, with its arguments, attributes or flags."""
    found = {
        f"ddhalo {name}": [flag for option in command.params for flag in option.opts]
        for name, command in cli.commands.items()
    }
    for module in (ddhalo, ddhalo.plot):
        for name in module.__all__:
            value, parts = getattr(module, name), []
            if inspect.isfunction(value):
                arguments = inspect.signature(value).parameters.values()
                parts = [a.name for a in arguments if a.kind != a.VAR_KEYWORD]
            elif inspect.isclass(value):
                own = [k for k in value.__mro__ if k.__module__.startswith("ddhalo")]
                parts = sorted({n for k in own for n in vars(k) if n[0] != "_"})
            if dataclasses.is_dataclass(value):
                parts = sorted({*parts, *(f.name for f in dataclasses.fields(value))})
            found[f"{module.__name__}.{name}"] = parts
    return found


def test_the_released_surface_is_kept():
    now = surface()
    for name, parts in json.loads(
        (ROOT / "tests/stored/surface.json").read_text()
    ).items():
        assert set(parts) <= set(now[name]), name


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in surface():
        if name.startswith("ddhalo.") and name not in (
            "ddhalo.plot",
            "ddhalo.__version__",
        ):
            assert re.search(rf":: {name}\b", page), name


def documented():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for module, name in re.findall(
        r"auto(?:class|function):: (ddhalo\S*)\.(\w+)", page
    ):
        yield getattr(importlib.import_module(module), name)


def undescribed_arguments(function):
    text = inspect.getdoc(function)
    named = " ".join(own.split(":")[0] for own in arguments_of(text).values())
    names = {"self", *re.findall(r"\w+", named)}
    return set(inspect.signature(function).parameters) - names


def undescribed_attributes(kind):
    """A description is a comment that starts with `#:`, behind a field or above it."""
    lines = inspect.getsource(kind).splitlines()
    for name in vars(kind).get("__annotations__", {}):
        i = next(i for i, line in enumerate(lines) if line.startswith(f"    {name}: "))
        end = next(
            k
            for k in range(i, len(lines))
            if lines[k].count("(") <= lines[k].count(")")
            and not lines[k].startswith(" " * 8)
        )
        if (
            name[0] != "_"
            and "#:" not in lines[end]
            and not lines[i - 1].startswith("    #:")
        ):
            yield name


@pytest.mark.parametrize("item", list(documented()), ids=lambda item: item.__name__)
def test_the_reference_describes_every_argument_and_attribute(item):
    if inspect.isfunction(item) or item is ddhalo.Cost:
        assert not undescribed_arguments(item.__init__ if item is ddhalo.Cost else item)
        return
    for kind in (k for k in item.__mro__ if k.__module__.startswith("ddhalo")):
        assert not list(undescribed_attributes(kind))
        for name, value in vars(kind).items():
            if name[0] == "_" or kind.__name__ == "Settings":  # which lists its fields
                continue
            if isinstance(value, property):
                assert inspect.getdoc(value), name
            if inspect.isfunction(value):
                assert not undescribed_arguments(getattr(kind, name)), name


FUNCTIONS = [
    value
    for module in (ddhalo, ddhalo.plot)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
]


@pytest.mark.parametrize(
    "item", [*FUNCTIONS, ddhalo.Operators], ids=lambda item: item.__name__
)
def test_the_example_in_a_docstring(item, silicon, here):
    names = {"ddhalo": ddhalo, "model": silicon, "best": ddhalo.fit(silicon, mass=9)}
    test = doctest.DocTestParser().get_doctest(
        item.__doc__, names, item.__name__, None, 0
    )
    assert test.examples
    assert doctest.DocTestRunner().run(test).failed == 0
    plt.close("all")


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_the_command_line_loads_nothing_slow():
    loaded = python("import sys, ddhalo.cli; print(*sys.modules)").split()
    assert not {"numpy", "scipy", "pyhf", "matplotlib"} & set(loaded)


def test_public_functions_show_their_options():
    values = [getattr(ddhalo, name) for name in ddhalo.__all__]
    for value in (ddhalo.Cost, *filter(inspect.isfunction, values)):
        kinds = {p.kind for p in inspect.signature(value).parameters.values()}
        assert inspect.Parameter.VAR_KEYWORD not in kinds, value


def test_the_version_is_that_of_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == ddhalo.__version__


def test_every_class_of_the_manual_can_be_imported():
    text = (ROOT / "docs/python.md").read_text()
    for module, name in re.findall(r"autoclass:: (ddhalo\S*)\.(\w+)", text):
        assert isinstance(getattr(importlib.import_module(module), name), type)
