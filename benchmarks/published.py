"""Our standard-halo limits over the published ones. It needs the reference data."""

import runpy
from pathlib import Path

import numpy as np
from common import reference_data

import ddhalo

folder = reference_data()
if folder is None:
    raise SystemExit("Set DDHALO_REFERENCE_DATA to the folder of published curves.")
cresst = runpy.run_path(Path(__file__).parents[1] / "examples" / "cresst.py")["build"]

for source, name, masses in (
    ("cdms-si", "cdms_si_2013", [10, 20, 50]),
    ("lux-2013", "lux_2013", [10, 33, 100]),
    ("supercdms", "supercdms_2014", [4, 6, 10, 20]),
    ("pico-60", "pico60_2019", [5, 20, 100]),
    (cresst(folder / "cresst_iii_2019"), "cresst_iii_2019", [0.5, 2, 10]),
):
    curve = np.loadtxt(folder / name / "limit_90.csv", delimiter=",", skiprows=1)
    logs = np.log(curve[np.argsort(curve[:, 0])]).T
    published = np.exp(np.interp(np.log(masses), *logs, left=np.nan, right=np.nan))
    model = ddhalo.load(source).model()
    for toys in (None, 2000):
        limit = ddhalo.limit(model, mass=masses, toys=toys)
        ratios = (limit.sigma_p_cm2 / published).round(2)
        print(f"{name} at {masses} GeV, {limit.method}: {ratios}", flush=True)
