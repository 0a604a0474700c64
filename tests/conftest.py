import json
import os
import shutil
from pathlib import Path

import pytest
from builders import PAPER, ROOT
from click.testing import CliRunner

import ddhalo
from ddhalo.cli import cli


@pytest.fixture(scope="session")
def paper():
    return ddhalo.load(*PAPER).model()


@pytest.fixture(scope="session")
def best(paper):
    return ddhalo.fit(paper)


@pytest.fixture(scope="session")
def silicon():
    return ddhalo.load("cdms-si").model()


@pytest.fixture(scope="session")
def reference():
    """Other people's public data, which are not part of the project."""
    folder = os.environ.get("DDHALO_REFERENCE_DATA")
    if not folder:
        pytest.skip("DDHALO_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def fault(here):
    """Copy the files of one of the folders in tests/faults here."""
    return lambda name: shutil.copytree(
        ROOT / "tests/faults" / name, here, dirs_exist_ok=True
    )


@pytest.fixture
def run(here):
    """Run a command in an empty folder. With --json, return what it printed, parsed."""

    def invoke(line, *more, status=0):
        words = [*line.split(), *map(str, more)]
        result = CliRunner().invoke(cli, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in words and status == 0:
            return json.loads(result.stdout, parse_constant=pytest.fail)
        return result

    return invoke
