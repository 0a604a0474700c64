"""A ROOT file and a pyhf workspace in; a fit, a scan and a p-value out.

python examples/own_experiment.py FOLDER/run.root FOLDER/background.json
"""

import sys

import numpy as np

import ddhalo

run, background = sys.argv[1:]
events = {"file": run, "object": "events", "column": "energy_eV", "unit": "eV"}
efficiency = {"file": run, "object": "efficiency"}
workspace = ddhalo.load(background).attach(
    "ge",
    target="Ge",
    exposure_kg_day=50,
    edges_keV=[2, 7, 12, 17, 22],
    response={"type": "gaussian", "sigma_keV": 0.2, "efficiency": efficiency},
    events={**events, "select": {"radius_mm": [0, 35]}},
)
model = ddhalo.load(workspace, "cdms-si").model()

best = ddhalo.fit(model)
print(best)
print(ddhalo.scan(model, mass=np.geomspace(4, 100, 8)))
print(ddhalo.toys(model, best, hypothesis="best-fit", n=100, seed=1))
