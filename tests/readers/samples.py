"""One efficiency curve, in every format that we read ourselves."""

import gzip
import io
import json

import h5py
import numpy as np
import yaml

X, Y = [2.0, 6.5, 18.0], [0.1, 0.45, 0.5]


def _saved(save, *args, **kwargs):
    save(stream := io.BytesIO(), *args, **kwargs)
    return stream.getvalue()


def _hdf5(stream, **datasets):
    with h5py.File(stream, "w") as file:
        for name, values in datasets.items():
            file[name.replace("_", "/")] = values


RECORDS = np.rec.fromarrays([X, Y], names="E,eff")
HEPDATA = {
    "independent_variables": [
        {"header": {"name": "E", "units": "keV"}, "values": [{"value": x} for x in X]}
    ],
    "dependent_variables": [
        {
            "header": {"name": "eff"},
            "qualifiers": [{"name": "stage", "value": stage}],
            "values": [{"value": y * scale} for y in Y],
        }
        for stage, scale in (("trigger", 2), ("cuts", 1))
    ],
}
CSV = "E [keV],eff\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
BLOCKS = (
    f"#: name: e\n#: stage,Trigger\nE [keV],eff\n2,1\n9,1\n\n#: stage,All cuts\n{CSV}"
)
NAMED = {"column": ["E", "eff"]}

#: By file name: its content, and the rest of the reference.
SAMPLES = {
    "plain.csv": (CSV.encode(), {}),
    "packed.csv.gz": (gzip.compress(CSV.encode(), mtime=0), {"column": "eff"}),
    "blocks.csv": (BLOCKS.encode(), {"block": "all cuts"}),
    "gaps.dat": (b"2 1\n9 1\n\n\n# cuts\n18 0.5\n6.5 0.45\n2 0.1\n", {"block": 1}),
    "percent.txt": (b"# E (eV)  eff (%)\n2000 10\n6500 45\n18000 50\n", {"unit": "eV"}),
    "flags.csv": (
        b"E,eff,ok\n2,.1,True\n3,.9,false\n6.5,.45,yes\n18,.5,TRUE\n",
        NAMED | {"select": {"ok": True}},
    ),
    "rows.npy": (_saved(np.save, np.transpose([X, Y])), {}),
    "records.npy": (_saved(np.save, RECORDS), NAMED),
    "columns.npz": (_saved(np.savez, eff=Y, E=X), NAMED),
    "objects.npz": (_saved(np.savez_compressed, a=X, b=RECORDS), {"object": "b"}),
    "group.h5": (_saved(_hdf5, run_E=X, run_eff=Y), NAMED | {"object": "run"}),
    "records.h5": (_saved(_hdf5, table=RECORDS), {}),
    "hepdata.yaml": (yaml.safe_dump(HEPDATA).encode(), {"column": "eff cuts"}),
    "columns.json": (json.dumps({"E": X, "eff": Y}).encode(), {}),
    "rows.json": (json.dumps(list(zip(X, Y, strict=True))).encode(), {}),
}
