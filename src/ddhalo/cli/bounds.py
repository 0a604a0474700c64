"""Commands for predictions, limits and bands."""

from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo.cli import options, values
from ddhalo.cli.outputs import draw, draw_panels, protect, show
from ddhalo.cli.sharing import read_curve

_toys = (
    click.option(
        "--toys", type=int, help="Calibrate the threshold with this many toys."
    ),
    options.seed,
    options.resources,
)
_experiment = click.option(
    "--experiment", metavar="NAME", help="Use this one, with all control regions."
)


@click.command()
@options.model
@options.interaction(mass_required=True)
@click.option("--sigma-p", type=float, required=True, help="Cross-section in cm^2.")
@options.halo
@options.as_json
@options.output()
@options.plot
def predict(
    model: Any,
    options: Any,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    **rest: Any,
) -> None:
    """Give the expected counts for a halo and cross-section."""
    result = ddhalo.predict(model, **options, **rest)
    show(result, as_json, output)
    draw_panels(plot, "of_prediction", result)


def _reference(
    path: str | None, output: Path | None, plot: Path | None
) -> dict[str, Any]:
    """A user's own curve for the plot, which is read before the work begins."""
    if path is None:
        return {}
    if plot is None:
        raise ddhalo.InputError("--reference needs --plot")
    protect([path], output, plot)
    curve = read_curve(path, None, is_limit=True)
    return {"reference": curve, "reference_label": Path(path).stem}


def _command(name: str, function: str, text: str, *own: Any) -> click.Command:
    """A command that passes its options to the public function of that name."""

    def run(
        model: Any,
        options: Any,
        as_json: bool,
        output: Path | None,
        plot: Path | None,
        **rest: Any,
    ) -> None:
        style = _reference(rest.pop("reference", None), output, plot)
        if rest.get("toys"):  # then it saves as it goes
            rest["output"], output = output, None
        result = getattr(ddhalo, function)(model, **options, **rest)
        show(result, as_json, output)
        draw(plot, result, **style)

    last = (options.as_json, options.output(), options.plot)
    command: Any = run
    for decorate in reversed((options.model, *own, *last)):
        command = decorate(command)
    return click.command(name, help=text)(command)


_calibration = (
    options.cl(),
    click.option(
        "--expected", is_flag=True, help="Add the median expected limit, with bands."
    ),
    click.option("--cls", is_flag=True, help="Use CLs, not the two-sided ratio."),
    click.option(
        "--power-constraint",
        type=float,
        is_flag=False,
        flag_value=0.16,
        metavar="[0.16]",
        help="Give no limit below this quantile of the expected ones.",
    ),
    *_toys,
    _experiment,
)


@click.command()
@options.model
@click.option(
    "--planned",
    required=True,
    multiple=True,
    metavar="WORKSPACE",
    help="The planned detector, whose data are not used.",
)
@options.interaction(mass_required=True)
@options.cl()
@options.escape
@options.streams
@options.as_json
@options.output()
@options.plot
def forecast(
    model: Any,
    planned: tuple[str, ...],
    options: Any,
    cl: float,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Find the fewest and most events in a planned detector."""
    from ddhalo.likelihood.workspace import files_of

    workspace = ddhalo.load(*planned)
    protect(files_of(workspace), output, plot)
    for element, factor in click.get_current_context().meta["quenching"].items():
        try:
            workspace = workspace.with_quenching(**{element: factor})
        except ddhalo.InputError as error:
            if "no response has one" not in str(error):  # it may have another target
                raise
    result = ddhalo.forecast(model, workspace, cl=cl, **options)
    show(result, as_json, output)
    draw(plot, result)


COMMANDS = (
    predict,
    forecast,
    _command(
        "limit",
        "limit",
        "Set limits on the cross-section for a given halo.",
        options.interaction("grid", mass_required=True),
        options.halo,
        *_calibration,
        click.option(
            "--reference", metavar="FILE", help="A curve of your own to draw on top."
        ),
    ),
    _command(
        "allowed",
        "allowed_region",
        "Find the masses and cross-sections that an excess allows.",
        options.interaction("grid", mass_required=True),
        options.halo,
        options.cl(),
    ),
    _command(
        "vmin-limit",
        "vmin_limit",
        "Bound the halo at each speed, with a single step.",
        options.interaction(mass_required=True),
        options.speeds,
        *_calibration,
    ),
    _command(
        "estimates",
        "halo_estimates",
        "Estimate the halo from each bin of an excess.",
        options.interaction(mass_required=True),
        click.option(
            "--channel", metavar="NAME", help="Which one, if there are several."
        ),
        values.option(
            "--edges-keV", "edges_keV", "grid", help="Bins for unbinned events."
        ),
        options.cl(0.6827),
    ),
    _command(
        "band",
        "band",
        "Give a pointwise confidence band on the halo.",
        options.interaction("range", mass_required=True),
        options.speeds,
        options.cl(),
        options.escape,
        options.streams,
        *_toys,
    ),
    _command(
        "sigma-bound",
        "cross_section_bound",
        "Give a lower limit on the cross-section, for any halo.",
        options.interaction("range"),
        options.cl(),
        click.option("--rho", default=0.3, help="Density in GeV/cm^3."),
        options.escape,
        options.streams,
        *_toys,
    ),
)
