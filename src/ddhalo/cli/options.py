"""Groups of options. Each hands the command one finished argument in their place."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo._errors import InputError
from ddhalo.cli import values
from ddhalo.cli.outputs import protect
from ddhalo.physics.parameters import PARAMETERS, Parameter

Decorator = Callable[[Any], Any]
Arguments = dict[str, Any]


def _group(*options: Decorator, gather: Callable[[Arguments], None]) -> Decorator:
    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            gather(arguments)
            return command(**arguments)

        for option in reversed(options):
            wrapper = option(wrapper)
        return wrapper

    return decorate


def _check_folder(_: click.Context, __: click.Parameter, path: Path | None) -> Any:
    """Fail before the work, not after it."""
    if path is not None:
        from ddhalo._files import require_writable

        require_writable(path)
    return path


def _check_plot(
    ctx: click.Context, parameter: click.Parameter, path: Path | None
) -> Any:
    if path is not None:
        from ddhalo.plot.style import file_format

        file_format(path)
    return _check_folder(ctx, parameter, path)


_FILE = click.Path(dir_okay=False, path_type=Path)


def figure(*flags: str, required: bool = False) -> Decorator:
    text = "Draw into a PDF, PNG or SVG file."
    return click.option(
        *flags, type=_FILE, callback=_check_plot, required=required, help=text
    )


plot = figure("--plot")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed = click.option("--seed", type=int, default=0, help="Seed of the toys.")
workers = click.option("--workers", type=int, help="Processes.  [default: all cores]")
speeds = values.option("--v", "v", "grid", required=True, help="Speeds in km/s.")


def output(
    text: str = "Save the result as JSON, or as a .csv or .root table.",
    *,
    required: bool = False,
) -> Decorator:
    return click.option(
        "-o",
        "--output",
        type=_FILE,
        callback=_check_folder,
        required=required,
        help=text,
    )


def cl(default: float = 0.9) -> Decorator:
    return click.option("--cl", type=float, default=default, help="Confidence level.")


def _reading(gather: Callable[[Arguments], None], *more: Decorator) -> Decorator:
    return _group(
        click.argument("sources", metavar="WORKSPACES...", nargs=-1, required=True),
        click.option(
            "--patch",
            "patches",
            multiple=True,
            metavar="FILE",
            help="Apply a JSON Patch, or one from a patchset.",
        ),
        click.option(
            "--patch-name", metavar="NAME", help="Pick one patch of a patchset."
        ),
        click.option(
            "--measurement", metavar="NAME", help="Pick one of several measurements."
        ),
        click.option("--allow-urls", is_flag=True, help="Let file references be URLs."),
        *more,
        gather=gather,
    )


def _gather_reading(arguments: Arguments) -> None:
    keys = ("patches", "patch_name", "measurement", "allow_urls")
    arguments["reading"] = {key: arguments.pop(key) for key in keys}


def _gather_workspace(arguments: Arguments) -> None:
    _gather_reading(arguments)
    arguments["workspace"] = ddhalo.load(
        *arguments.pop("sources"), **arguments.pop("reading")
    )
    if factors := values.named(arguments.pop("quenching")):
        arguments["workspace"] = arguments["workspace"].with_quenching(**factors)
    click.get_current_context().meta["quenching"] = factors
    from ddhalo.likelihood.workspace import files_of

    protect(
        files_of(arguments["workspace"]), arguments.get("output"), arguments.get("plot")
    )


def _gather_model(arguments: Arguments) -> None:
    _gather_workspace(arguments)
    tables = {
        key: arguments.pop(key, None) for key in ("nuclear_responses", "electron_table")
    }
    protect(
        [*filter(None, tables.values())], arguments.get("output"), arguments.get("plot")
    )
    arguments["model"] = arguments.pop("workspace").model(**tables)


sources = _reading(_gather_reading)
_quenching = click.option(
    "--quenching",
    multiple=True,
    metavar="ELEMENT=Q",
    help="Give all quenched detectors this factor.",
)
workspace = _reading(_gather_workspace, _quenching)
model = _reading(_gather_model, _quenching)


def interaction(*allowed: str, mass_required: bool = False) -> Decorator:
    """The dark-matter parameters, as the argument `options`."""

    def gather(arguments: Arguments) -> None:
        keys = ("interaction", "migdal", *(row.name for row in PARAMETERS))
        given = {
            key: value for key in keys if (value := arguments.pop(key)) is not None
        }
        # Nuisances can float even where the dark matter's parameters cannot.
        given["parameters"] = values.named(
            arguments.pop("pairs"), *{"range": 0, **dict.fromkeys(allowed)}
        )
        arguments.setdefault("options", {}).update(given)

    def option(row: Parameter) -> Any:
        settings: Arguments = {"help": row.help}
        if isinstance(row.default, tuple) and mass_required:
            settings["required"] = True
        elif isinstance(row.default, tuple):
            settings["help"] += "  [default: 1:1000, or 0.001:1000 with electrons]"
        elif row.always_shown:
            settings["default"] = f"{row.default:g}"
        return values.option(row.flag, row.name, *allowed, **settings)

    return _group(
        *map(option, PARAMETERS),
        click.option(
            "--interaction",
            default="si",
            metavar="NAME",
            help="si, sd, O1, O3 to O15, anapole, magnetic-dipole or electron.",
        ),
        click.option("--migdal", is_flag=True, help="Add the Migdal effect."),
        click.option(
            "--electron-table",
            metavar="FILE",
            help="Form factors for electron scattering, as CSV.",
        ),
        click.option(
            "--nuclear-responses",
            metavar="FILE",
            help="Your own tables for some isotopes, as CSV.",
        ),
        click.option(
            "--set",
            "pairs",
            multiple=True,
            metavar="NAME=VALUE",
            help="Set a nuisance, in the same syntax.",
        ),
        gather=gather,
    )


def _gather_escape(arguments: Arguments) -> None:
    term = arguments.pop("v_max"), arguments.pop("v_max_error")
    arguments.setdefault("options", {})["escape"] = (
        not arguments.pop("no_escape") and term
    )
    arguments["options"]["sigma_max"] = arguments.pop("sigma_max")


def _gather_steps(arguments: Arguments) -> None:
    arguments.setdefault("options", {})["steps"] = arguments.pop("steps")


escape = _group(
    click.option("--no-escape", is_flag=True, help="Leave out the escape term."),
    click.option(
        "--v-max", default=765.0, help="Speed in km/s above which a halo is penalised."
    ),
    click.option("--v-max-error", default=42.0, help="Its error in km/s."),
    click.option(
        "--sigma-max",
        type=float,
        metavar="CM2",
        help="Allow only halos that need at most this cross-section.",
    ),
    gather=_gather_escape,
)


def _gather_streams(arguments: Arguments) -> None:
    own = {key: arguments.pop(key) for key in ("isotropic", "v_esc")}
    arguments.setdefault("options", {}).update(own)


_isotropic = click.option(
    "--isotropic",
    is_flag=True,
    help="With modulation data: only halos isotropic in the Galaxy.",
)
streams = _group(
    _isotropic,
    click.option(
        "--v-esc",
        type=float,
        help="With modulation data: in km/s.  [default: 544; a standard halo has 540]",
    ),
    gather=_gather_streams,
)
steps = _group(
    click.option(
        "--steps", type=int, help="A fixed grid of steps.  [default: infinitely many]"
    ),
    gather=_gather_steps,
)


def _gather_halo(arguments: Arguments) -> None:
    given = {
        k: x
        for k in ("rho", "v0", "v_earth", "v_esc")
        if (x := arguments.pop(k)) is not None
    }
    path, column = arguments.pop("halo"), arguments.pop("halo_column")
    if path in (None, "baxter"):
        from ddhalo.physics.halos import given_or_standard

        if column is not None:
            raise InputError("--halo-column needs a file from --halo")
        arguments["halo"] = ddhalo.StandardHalo(**vars(given_or_standard(path)) | given)
        return
    if given.keys() - {"rho"}:
        raise InputError("--halo replaces the standard halo; leave out its speeds")
    protect([path], arguments.get("output"), arguments.get("plot"))
    arguments["halo"] = _halo_from_file(path, column, given)


def _halo_from_file(path: str, column: str | None, density: Arguments) -> Any:
    from ddhalo._errors import located
    from ddhalo.physics.halos import LEAST_USUAL_NORM, unit_trouble
    from ddhalo.readers.references import read

    reference: Arguments = {"file": path}
    if column is not None:
        reference["column"] = int(column) if column.isdecimal() else column
    try:
        points: Any = read(reference, "table", Path(), False, "--halo", "halo")
    except InputError as error:
        advice = 'choose them with "column": [energy, value]'
        raise InputError(
            str(error).replace(advice, "pick eta with --halo-column")
        ) from None
    with located(path):
        if points.x.max(initial=0) < 5:
            raise InputError(
                "the first column must hold speeds in km/s, and ∫η dv be near 1"
            )
        halo = ddhalo.TabulatedHalo(points.x, points.y, **density)
        if trouble := unit_trouble(halo, LEAST_USUAL_NORM):
            raise InputError(trouble)
    return halo


_halo_options = (
    click.option("--rho", type=float, help="Density in GeV/cm^3.  [default: 0.3]"),
    click.option("--v0", type=float, help="In km/s.  [default: 220]"),
    click.option("--v-earth", type=float, help="In km/s.  [default: 225]"),
    click.option(
        "--v-esc",
        type=float,
        help="In km/s.  [default: 540; streams for modulation data have 544]",
    ),
    click.option(
        "--halo",
        metavar="FILE|baxter",
        help="A table of v_min in km/s and eta in s/km, or a named halo.",
    ),
    click.option(
        "--halo-column",
        metavar="NAME",
        help="Which column holds eta, if there are several.",
    ),
)
halo = _group(*_halo_options, gather=_gather_halo)


def _gather_signal(arguments: Arguments) -> None:
    """--v-esc bounds the streams of a fit, and a signal's standard halo too."""
    from ddhalo.likelihood.model import core_of

    core, v_esc = core_of(arguments["model"]), arguments["v_esc"]
    is_signal = arguments["hypothesis"] == "signal"
    if not is_signal or arguments["halo"] not in (None, "baxter"):
        arguments["v_esc"] = None
    elif "v_esc" not in core.free_halos[core.whole].own_options:
        v_esc = None
    own = {"isotropic": arguments.pop("isotropic"), "v_esc": v_esc}
    arguments.setdefault("options", {}).update(own)
    _gather_halo(arguments)
    if not is_signal and arguments["halo"] == ddhalo.StandardHalo():
        arguments["halo"] = None


signal_and_streams = _group(
    click.option("--sigma-p", type=float, help="The signal's cross-section in cm^2."),
    *_halo_options,
    _isotropic,
    gather=_gather_signal,
)
optimizer = click.option(
    "--optimizer",
    type=click.Choice(["default", "minuit"]),
    default="default",
    help="With minuit, MIGRAD fits the nuisances, v_max and floating parameters.",
)


def resources(command: Any) -> Any:
    scheduler = click.option(
        "--scheduler", "client", metavar="ADDRESS", help="Run on a Dask cluster."
    )
    return workers(scheduler(command))
