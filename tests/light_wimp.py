"""XENONnT's light-WIMP release as users hold it, from our compact copy of it."""

import itertools
import shutil

import h5py
import numpy as np


def write_alea(path, values, edges, names=(), histogram="template"):
    with h5py.File(path, "w") as file:
        for i, own in enumerate(edges):
            file[f"bins/{i}"] = own
        for i, name in enumerate(names):
            file[f"bins/{i}"].attrs["name"] = name
        file[f"templates/{histogram}"] = values


def write_release(reference, folder):
    source = reference / "xenonnt_light_wimp"
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    basis = folder / "light_wimp_data_release/data/orthonormal_basis"
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    stored = dict(np.load(source / "templates.npz"))
    names = ("cs2", "s2_shadow_s2_time_shadow", "s1_bdt_score", "s2_bdt_score")
    for run, i, ly, qy in itertools.product(*map(range, stored["basis"].shape[:4])):
        energy = str(stored["energy_keV"][i]).replace(".", "_")
        name = f"sr{run}_recasting_mono_{energy}_cevns_tly_{ly + 1}_tqy_{qy + 1}"
        if not (path := basis / f"template_XENONnT_{name}.h5").exists():
            values = stored["basis"][run, i, ly, qy].astype(float)
            write_alea(path, values, stored["edges"][run], names)
    return folder
