"""wimprates' electronic rates on xenon, per kg, day and keV, for 1e-38 cm²."""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.integrate import quad

import ddhalo

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it warns on every import
    import numericalunits as nu
    import wimprates

_SPEED, _PER = nu.km / nu.s, nu.keV * nu.kg * nu.day
_THEIRS = wimprates.StandardHaloModel()
HALO = ddhalo.StandardHalo(
    v0=_THEIRS.v_0 / _SPEED,
    v_esc=_THEIRS.v_esc / _SPEED,
    v_earth=wimprates.v_earth(None) / _SPEED,
    rho=_THEIRS.rho_dm / (nu.GeV / nu.c0**2 / nu.cm**3),
)
#: Its distribution of speeds integrates to this, and not to 1.
_AREA = quad(
    lambda v: _THEIRS.velocity_dist(v * _SPEED, None) * _SPEED, 0, 900, limit=200
)[0]


def xenon(electron_table=None, **detector):
    """A kg day with a sharp resolution, whose spectrum is all but the true one."""
    own = {"channel": "xenon", "target": "Xe", "exposure_kg_day": 1.0}
    own["edges_keV"] = [0.02, 0.4]
    own["electronic"] = {"type": "gaussian", "sigma_keV": 0.001}
    sample = {"name": "flat", "data": [1.0], "modifiers": []}
    spec = {
        "version": "1.0.0",
        "channels": [{"name": "xenon", "samples": [sample]}],
        "observations": [{"name": "xenon", "events": []}],
        "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": 3, "detectors": [own | detector]},
    }
    return ddhalo.load(spec).model(electron_table=electron_table)


def electron_rate(energies, mass, shells=wimprates.dme_shells, f_dm="1"):
    form_factor, found = wimprates.dme_ionization_ff, np.zeros(len(energies))
    # It returns an array of one element, which NumPy no longer takes for a number.
    mended = patch.object(
        wimprates.electron, "dme_ionization_ff", lambda *x: form_factor(*x).item()
    )
    # Its units are random, so only a relative tolerance means the same in each run.
    exact = partial(quad, epsabs=0, epsrel=1e-3, limit=200)
    with (
        mended,
        patch.object(wimprates.electron, "quad", exact),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        for shell in shells:
            kinetic = np.array(energies) * nu.keV - wimprates.binding_es_for_dme(*shell)
            particle = mass * nu.GeV / nu.c0**2, 1e-38 * nu.cm**2, f_dm
            found += [
                wimprates.rate_dme(e, *shell, *particle) if e > 0 else 0.0
                for e in kinetic
            ]
    return found * _PER / _AREA


def migdal_rate(energies, mass, shells=("3*", "4*", "5*")):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = wimprates.rate_migdal(
            np.array(energies) * nu.keV,
            mass * nu.GeV / nu.c0**2,
            1e-38 * nu.cm**2,
            consider_shells=shells,
            epsrel=1e-3,
            epsabs=0,
        )
    return found * _PER / _AREA
