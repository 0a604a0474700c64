"""Every cell of the manual's table of commands and kinds of data."""

import json
import re

import pytest
from builders import ROOT, modulated, normsys, spec

from ddhalo.cli import cli

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
RATE = {"modifiers": [normsys(size=0.05)]}
KINDS = {
    "counts": spec(**RATE),
    "events": spec(events=[2.5, 2.8, 3.0, 3.1, 3.9, 4.4, 5.2, 9.0], **RATE),
    "amplitudes": modulated(
        amplitude=(0.3, 0.2, 0), data=(2900, 2600, 2500, 2500), **RATE
    ),
}
ONE_WORKER = "--seed 1 --workers 1"
ARGUMENTS = {
    "predict": "--sigma-p 1e-40",
    "fit --sigma-max": "1e-38",
    "fit --steps": "20",
    "scan": "--fn-fp 0,1",
    "interval": "--parameter rate",
    "toys": f"--hypothesis background -n 3 {ONE_WORKER}",
    "toys --importance": f"--hypothesis background -n 3 {ONE_WORKER}",
    "toy": "--hypothesis best-fit --seed 1 --index 0 -o toy.json",
    "toy --asimov": "--hypothesis best-fit -o toy.json",
    "region": f"--fn-fp 0,1 -n 20 {ONE_WORKER}",
    "band": "--v 300",
    "band --toys": "20 --cl 0.5 --v 300 --workers 1",
    "sigma-bound --toys": "20 --cl 0.5 --workers 1",
    "tension": "pico-60 --workers 1",
    "forecast": "--planned pico-60",
    "fit --optimizer": "minuit",
    "toys --statistic": f"deviance -n 3 {ONE_WORKER}",
    "toys --hypothesis signal": f"--sigma-p 1e-41 -n 3 {ONE_WORKER}",
    "vmin-limit": "--v 300",
    "limit --toys": "200 --seed 1",
    "allowed": "--mass 10,15,20",
    "report": "-o page.html --workers 1",
    "export": "-o plain.json",
}
REASONS = {"1": "streams", "2": "Asimov", "4": "either sign", "5": "only Poisson"}


def cells():
    text = (ROOT / "docs/commands.md").read_text()
    for command, row in re.findall(r"^\| `(.+)` \| (yes .*) \|$", text, re.MULTILINE):
        for kind, cell in zip(KINDS, row.split(" | "), strict=True):
            yield command, kind, cell


@pytest.mark.parametrize(("command", "kind", "cell"), list(cells()))
def test_a_cell(run, here, command, kind, cell):
    (here / "data.json").write_text(json.dumps(KINDS[kind]))
    line = f"{command} {ARGUMENTS.get(command, '')} data.json"
    if command not in ("inspect", "allowed"):
        line += " --mass 15"
    if cell.startswith("no"):
        assert REASONS[cell[-2]] in run(line, status=2).stderr
    else:
        printed = run(line).output
        assert printed or any(here.glob("[tp]*.*"))
        assert not re.search(r"\bnan\b", printed)


def test_the_table_has_every_command_that_analyses(run):
    listed = re.findall(
        r"^  ([a-z-]+) ", run("--help").stdout.split("Bring your")[1], re.M
    )
    assert sorted(listed) == sorted(cli.commands)
    others = {
        "build",
        "combine",
        "import",
        "list",
        "merge",
        "reproduce",
        "new",
        "plot",
        "hepdata",
    }
    assert set(listed) - others == {command.split()[0] for command, _, _ in cells()}
