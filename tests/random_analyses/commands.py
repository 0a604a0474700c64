"""Each command gives a result or a clear refusal, and never a traceback."""

import json

from click.testing import CliRunner

import ddhalo
from ddhalo.cli import cli

_COMMANDS_TRIED = 2  # for each analysis


def flags(options):
    words = []
    for name, value in options.items():
        if name == "escape":
            words += ["--no-escape"] * (not value)
        elif name in ("isotropic", "migdal"):
            words += [f"--{name}"] * value
        else:
            text = ":".join(map(repr, value)) if isinstance(value, tuple) else value
            words.append(f"--{name.replace('_', '-')}={text}")
    return " ".join(words)


def lines(case, dice):
    """Slow commands hold the dark matter's parameters at the best fit."""
    point, held = flags(case.point), flags(case.held)
    mass, speed = case.point["mass"], dice.uniform(200, 800)
    masses = f"--mass {mass / 2},{mass},{mass * 2}"
    experiment = dice.pick(*case.model.experiments)
    channel = dice.pick(*case.analysis.detectors)["channel"]
    hypothesis = f"--hypothesis {dice.pick('background', 'best-fit')}"
    convention = dice.pick("", "--cls", "--expected", "--cls --power-constraint")
    nuisance = dice.pick("mass", *case.model.nuisances)
    most = dice.rng.permutation(case.model.nuisances)[2:]
    few = " ".join(f"--set {name}={case.best.nuisances[name]}" for name in most)
    return [
        "inspect",
        "fit --background-only",
        f"predict {point} --sigma-p 1e-40",
        f"limit {point} {masses} {convention}",
        f"limit {point} --experiment {experiment} {convention}",
        f"limit {point} --toys 100 --workers 1 {convention}",
        f"allowed {point} {masses}",
        f"vmin-limit {point} --v {speed} {convention}",
        f"estimates {point} --channel {channel}",
        f"band {held} --v {speed}",
        f"sigma-bound {held}",
        f"band {held} --v {speed} --toys 20 --cl 0.5 --workers 1",
        f"sigma-bound {held} --toys 20 --cl 0.5 --workers 1",
        f"tension {held} --toys 1 --workers 1",
        f"fit {held} {few} --errors",
        f"forecast {held} --planned {dice.pick('pico-60', 'supercdms', 'cdms-si')}",
        f"toys {held} --statistic deviance -n 2 --workers 1",
        f"toys {held} --hypothesis signal --sigma-p 1e-44 -n 2 --workers 1",
        f"interval {held} --parameter {nuisance}",
        f"impacts {point} {few} --on {dice.pick('q_bkg', 'limit')}",
        f"toys {held} {hypothesis} -n 2 --workers 1",
        f"toy {held} {hypothesis} --index 0 -o {case.folder / 'toy.json'}",
        f"region {held} {few} --fn-fp 0.9,1 --points 1:2 -n 4 --cl 0.5 --workers 1",
    ]


def commands_answer(case, dice):
    path = case.folder / "workspace.json"
    ddhalo.load(*case.analysis.files).save(path)
    for line in dice.rng.permutation(lines(case, dice))[:_COMMANDS_TRIED]:
        name, *words = line.split()
        words += ["--json"] * (name != "toy")
        done = CliRunner().invoke(
            cli, [name, str(path), *words], catch_exceptions=False
        )
        if done.exit_code not in (0, 2) or "converge" in done.stderr:
            yield f"{line}: {done.stderr.strip()}"
        elif done.exit_code == 0 and name not in ("toy", "inspect"):
            result = ddhalo.load_result(json.loads(done.stdout))
            if "nan" in repr(result).split():
                yield f"{line}: it shows NaN"
