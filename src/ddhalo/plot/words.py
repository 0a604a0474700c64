"""The words and symbols in plots. What they return is ready for matplotlib."""

import math
import re
from typing import Any

import matplotlib as mpl
import numpy as np

from ddhalo._text import printable
from ddhalo.physics.halos import BAXTER, StandardHalo
from ddhalo.physics.interaction import PHOTON_MEDIATED, WITH_FACTOR
from ddhalo.physics.parameters import PARAMETERS, parameter

SPEED, HEIGHT = r"$v_\mathrm{min}$ [km/s]", r"$\tilde g\,c^2$ [day$^{-1}$]"
_STATISTICS = {"q_bkg": r"$q_\mathrm{bkg}$", "q_pg": r"$q_\mathrm{PG}$"}
STAND_INS = "stand-ins"
_LONGEST = 34  # characters of a name in a legend


class Typeset(str):
    """Text of our own, which may hold formulas."""


def plain(text: str, most: int | None = _LONGEST) -> str:
    """Keep matplotlib from reading a user's text as a formula, or hiding it."""
    if isinstance(text, Typeset):
        return str(text)
    text = printable(text)
    if most and len(text) > most:  # names often differ only at their ends
        text = f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"
    if mpl.rcParams["text.usetex"]:
        return re.sub(r"[\\#$%&^_{}~]", lambda m: rf"\symbol{{{ord(m[0])}}}", text)
    return " " * text.startswith("_") + text.replace("$", r"\$")


def label_of(name: str) -> str:
    row = parameter(name)
    if row.symbol:
        return f"${row.symbol}$" + f" [{row.unit}]" * bool(row.unit)
    return _STATISTICS.get(name) or plain(name)


def value_of(name: str, value: float) -> str:
    row = parameter(name)
    symbol = f"${row.symbol}$" if row.symbol else plain(name)
    return f"{symbol} = {value:.3g} {row.unit}".replace("1e+03", "1000").rstrip()


def percent(cl: float) -> str:
    return plain(f"{100 * cl:.3g}%")


def name_of(result: Any) -> str:
    """Its experiments."""
    text = getattr(result, "channel", "") or " + ".join(result.data_sets)
    many = len(text) > _LONGEST - 10 and len(result.data_sets) > 1
    return f"{len(result.data_sets)} experiments" if many else plain(text)


def interaction_name(result: Any) -> str:
    own = result.operators.couplings if result.operators else [result.interaction]
    words = {"si": "SI", "sd": "SD", "migdal": "Migdal", "electron": "electrons"}
    return " + ".join(words.get(name, name) for name in (*own, *result.processes[1:]))


def cross_section_label(result: Any) -> str:
    nucleon = "n" if math.inf in result.settings.ranges["fn_fp"] else "p"
    symbol = {
        "si": r"\sigma_p^\mathrm{SI}",
        "sd": rf"\sigma_{nucleon}^\mathrm{{SD}}",
        "electron": r"\bar\sigma_e",
        "sum": r"\mu_p^2 c^2/\pi",
        "anapole": r"\mu_p^2 (ea)^2/\pi",
        "magnetic-dipole": r"\mu_p^2 (e\lambda/m_p)^2/\pi",
    }.get(
        result.interaction, rf"\mu_p^2 (c_{{{result.interaction[1:]}}}^{nucleon})^2/\pi"
    )
    return f"${symbol}$ [cm$^2$]"


def terms(result: Any, *more: str) -> list[str]:
    """The interaction, the parameters that are on no axis, and `more`."""
    ranges = result._ranges()
    ranges |= {
        k: (x, x)
        for k, x in getattr(result, "parameters", {}).items()
        if parameter(k) in PARAMETERS
    }
    grids = {} if result.kind == "prediction" else getattr(result, "axes", {})
    on_axes = {name for name, x in grids.items() if x.size > 1}
    on_axes.add(getattr(result, "parameter", ""))
    if np.size(getattr(result, "mass_GeV", 0)) > 1:
        on_axes.add("mass")
    if result.interaction in PHOTON_MEDIATED:
        on_axes.add("fn_fp")
    words = [interaction_name(result)]
    for name, (low, high) in ranges.items():
        if name not in on_axes and low < high and parameter(name).symbol:
            words.append(f"${parameter(name).symbol}$ free")
        elif name not in on_axes and low == high != parameter(name).default:
            words.append(value_of(name, low))
    if result.kind == "prediction" and result.sigma_p_cm2 is not None:
        words += [f"{result.sigma_p_cm2:.3g} cm$^2$", halo_name(result.standard_halo)]
    words += ["user's factor"] * result.sigma_means.endswith(WITH_FACTOR)
    marked = set(result.data_sets) & set(result.stand_ins)
    return [*words, *filter(None, more), *[STAND_INS] * bool(marked)]


def free_halo_name(result: Any) -> str:
    settings = result.settings
    name = "any isotropic halo" if settings.isotropic else "any halo"
    if settings.steps:
        name = f"halo of {settings.steps} steps"
    if settings.v_esc:
        name += f" below {settings.v_esc:g} km/s"
    if settings.sigma_max:
        name += rf" with $\sigma\leq$ {settings.sigma_max:g} cm$^2$"
    return name


def halo_name(halo: StandardHalo | None) -> str:
    if halo is None:
        return "user's halo"
    names = {StandardHalo(): "standard halo", BAXTER: "Baxter halo"}
    return names.get(halo) or (
        rf"$v_0$ = {halo.v0:g} and $v_\mathrm{{esc}}$ = {halo.v_esc:g} km/s"
    )
