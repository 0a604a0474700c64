"""Our standard-halo limits over the published ones. It needs the reference data.

Limits from toys come with their Monte Carlo errors.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import reference_data

import ddhalo
from ddhalo.interop.releases import xenon1t_s2only
from ddhalo.interop.releases.folder import Folder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from light_wimp import write_release

TOYS, XENONNT_TOYS = 10_000, 5000


def ratios(values, errors, published):
    if errors is None:
        return ", ".join(f"{x:.2f}" for x in values / published)
    pairs = zip(values / published, errors / published, strict=True)
    return ", ".join(f"{x:.3f} ± {error:.3f}" for x, error in pairs)


def observed_ratios(limit, published):
    return ratios(limit.sigma_p_cm2, limit.sigma_p_error_cm2, published)


folder = reference_data()
if folder is None:
    raise SystemExit("Set DDHALO_REFERENCE_DATA to the folder of published curves.")

for source, name, masses in (
    ("cdms-si", "cdms_si_2013", [10, 20, 50]),
    ("lux-2013", "lux_2013", [10, 33, 100]),
    ("supercdms", "supercdms_2014", [4, 6, 10, 20]),
    ("pico-60", "pico60_2019", [5, 20, 100]),
    ("deap-3600", "deap3600_2019", [30, 100, 1000]),
    (
        ddhalo.import_release(folder / "cresst_iii_2019"),
        "cresst_iii_2019",
        [0.5, 2, 10],
    ),
):
    curve = np.loadtxt(folder / name / "limit_90.csv", delimiter=",", skiprows=1)
    logs = np.log(curve[np.argsort(curve[:, 0])]).T
    published = np.exp(np.interp(np.log(masses), *logs, left=np.nan, right=np.nan))
    model = ddhalo.load(source).model()
    for toys in (None, TOYS):
        limit = ddhalo.limit(model, mass=masses, toys=toys)
        found = observed_ratios(limit, published)
        print(f"{name} at {masses} GeV, {limit.method}: {found}", flush=True)

curve = np.loadtxt(
    folder / "spin_dependent/pico60_proton.csv", delimiter=",", skiprows=1
)
masses, model = [5, 20, 100], ddhalo.load("pico-60").model()
published = np.exp(np.interp(np.log(masses), *np.log(curve[curve[:, 0].argsort()]).T))
for toys in (None, TOYS):
    limit = ddhalo.limit(model, mass=masses, interaction="sd", fn_fp=0, toys=toys)
    print(f"pico-60, sd, {limit.method}:", observed_ratios(limit, published))

splittings, published = np.loadtxt(
    folder / "lz_2026/upper_1TeV.csv", delimiter=",", skiprows=1
).T
limit = ddhalo.limit(
    ddhalo.load("lz-2026").model(),
    mass=1000,
    halo="baxter",
    interaction="O1",
    delta_keV=splittings,
)
print(
    "lz-2026, O1:",
    (limit.sigma_p_cm2 / published).round(2),
    limit.significance.round(2),
)

release = folder / "xenonnt_s2only"
masses, observed = np.loadtxt(
    next(release.glob("limits/*pcl_limit.csv")),
    delimiter=",",
    skiprows=1,
    usecols=(1, 2),
)[[0, 1, 3, 5, 9]].T
median = np.loadtxt(
    next(release.glob("limits/*sensitivity.csv")), delimiter=",", skiprows=1, usecols=1
)[[0, 1, 3, 5, 9]]
model = ddhalo.import_release(release).model()
for toys in (None, XENONNT_TOYS):
    limit = ddhalo.limit(
        model,
        mass=masses,
        halo="baxter",
        expected=True,
        power_constraint=True,
        toys=toys,
    )
    print(f"xenonnt at {masses} GeV, {limit.method}:")
    print("  observed", observed_ratios(limit, observed))
    errors = limit.expected_error_cm2[2] if toys else None
    print("  median  ", ratios(limit.expected_cm2[2], errors, median), flush=True)

with tempfile.TemporaryDirectory() as scratch:
    release = write_release(folder, Path(scratch, "release"))
    model = ddhalo.import_release(release).model()
    masses, observed = np.loadtxt(
        next(release.glob("*/limits/*.csv")), delimiter=",", skiprows=1, usecols=(6, 8)
    )[[0, 1, 3, 5, 9]].T
for toys in (None, 1000):
    limit = ddhalo.limit(model, mass=masses, halo="baxter", toys=toys)
    print(f"xenonnt, light WIMPs, {limit.method}:", observed_ratios(limit, observed))

release = folder / "xenon1t_s2only"
halo = ddhalo.StandardHalo(v_earth=232, v_esc=544)
rows = np.loadtxt(release / "5d_results_dmelectron.csv", delimiter=",", skiprows=1)
rows = rows[np.isin(rows[:, 0], [0.05, 0.1, 1, 10])]
for mass, published, low, high, _, expected, *_ in rows:
    particle = {"mass": mass, "interaction": "electron", "halo": halo}
    window = ddhalo.load(xenon1t_s2only.build(Folder(release), [low, high])).model()
    signal = ddhalo.predict(window, **particle, sigma_p=published).signal["xenon1t"][0]
    found = [
        observed_ratios(ddhalo.limit(model, **particle, toys=toys), published)
        for model in (window, ddhalo.import_release(release).model())
        for toys in (None, 2000)
    ]
    print(f"xenon1t, electrons, {mass} GeV: signal {signal / expected:.2f},", found)
