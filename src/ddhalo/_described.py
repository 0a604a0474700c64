"""Arguments that many functions share are described once, and shown by each."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = {
    "model": "From `Workspace.model`.",
    "best": "The result of `fit` for that model.",
    "mass": "That of the dark matter, in GeV.",
    "interaction": '"si", "sd", "O1", "O3" to "O15", "anapole", "magnetic-dipole", a '
    'sum of `Operators`, or "electron", for which cross-sections are σ̄_e.',
    "migdal": "Add the Migdal effect, in each detector with an electronic response.",
    "electron_ratio": 'Add electron scattering to "si", with this ratio c_e/c_p.',
    "fn_fp": "The ratio of the couplings to neutrons and protons.",
    "delta_keV": "The mass splitting in keV. A positive one is endothermic.",
    "mediator_MeV": "The mediator's mass in MeV. Infinity is a contact interaction.",
    "parameters": "Values or ranges of nuisances, or of a factor's parameters, by "
    "name.",
    "escape": "Whether the escape term counts, or its speed and error in km/s.",
    "sigma_max": "Allow only halos that need at most this σ_p, in cm².",
    "isotropic": "With modulation data, allow only halos that are so in the Galaxy.",
    "v_esc": "With modulation data, the Galactic escape speed. By default 544 km/s.",
    "steps": "A fixed grid of this many steps, in place of infinitely many.",
    "errors": "Add the nuisances' uncertainties and correlations, and the yields.",
    "optimizer": 'With "minuit", MIGRAD fits the nuisances, v_max and the floating '
    "parameters. It is slower, and a check on the default.",
    "halo": 'A `StandardHalo`, a `TabulatedHalo`, "baxter" for that of '
    "arXiv:2105.00599, or a function from v_min in km/s to η in s/km. By default the "
    "standard halo.",
    "sigma_p": "The signal's cross-section in cm².",
    "v": "The speeds v_min in km/s.",
    "cl": "The confidence level, between 0 and 1.",
    "channel": "Its name, which may be left out if there is only one.",
    "experiment": "Use this experiment of the model, with all control regions.",
    "expected": "Add the median limit of background-only data, with 1σ and 2σ bands.",
    "cls": "Use CLs with the one-sided statistic q̃, as pyhf does.",
    "power_constraint": "Raise each limit to at least this quantile of the expected "
    "ones. True is 0.16.",
    "hypothesis": 'What the data come from: "background", "best-fit" or "signal".',
    "at": "Draw from the best fit, or the signal, with these parameters held.",
    "toys": "Take the threshold from this many toys, and not from χ².",
    "seed": "Toy k depends on this number and on k alone.",
    "output": "A file for the result. With toys, an interrupted run resumes.",
    "workers": "Processes on this machine, for a long run. By default all cores.",
    "client": "A `distributed.Client`, or the address of a Dask scheduler.",
    "progress": "Whether a terminal gets a progress bar.",
    "ax": "The matplotlib axes to draw on. By default it makes a new figure.",
    "label": "Plain text for the legend.",
    "style": "Keywords for matplotlib, such as `color`.",
}


def arguments_of(docstring: str) -> dict[str, str]:
    """The entries under "Args:", by the first name in each."""
    section = docstring.partition("\nArgs:\n")[2].partition("\n\n")[0]
    entries = filter(None, re.split(r"\n(?=    \S)", section))
    return {re.split("[,:]", entry.strip())[0]: entry for entry in entries}


def _entry(name: str) -> str:
    return textwrap.fill(f"    {name}: {_SHARED[name]}", 84, subsequent_indent=" " * 8)


def described(function: F) -> F:
    """Add the shared arguments that its docstring leaves out, and put all in order."""
    text, mark, example = (inspect.getdoc(function) or "").partition("\n\n>>>")
    own = arguments_of(text)
    entries = [
        own.get(name) or _entry(name)
        for name in inspect.signature(function).parameters
        if name in own or name in _SHARED
    ]
    summary = text.partition("\n\nArgs:\n")[0]
    function.__doc__ = "\n".join([summary, "", "Args:", *entries]) + mark + example
    return function
