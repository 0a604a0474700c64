import pickle

import awkward as ak
import boost_histogram as bh
import numpy as np
import pytest
from builders import events_from, spec, with_events
from readers.fuzzer import attempt
from readers.samples import SAMPLES, X, Y

import ddhalo


def efficiency_from(source):
    response = {"type": "gaussian", "sigma_keV": 0.4, "efficiency": source}
    content = ddhalo.load(spec(response=response)).to_dict()
    return content["ddhalo"]["detectors"][0]["response"]["efficiency"]


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_curve(here, name):
    content, reference = SAMPLES[name]
    (here / name).write_bytes(content)
    assert efficiency_from({"file": name, **reference}) == {"energy_keV": X, "value": Y}


def test_damaged_files_give_values_or_our_own_error(here):
    assert 200 < sum(attempt(seed, here) for seed in range(1500)) < 1300


def test_hepdata_bins_give_edges_and_counts(here):
    (here / "t.yaml").write_text(
        "independent_variables:\n- header: {name: E, units: keV}\n"
        "  values: [{low: 2, high: 9}, {low: 9, high: 18}]\n"
        "dependent_variables:\n- header: {name: Events}\n  values: [{value: 3}, "
        "{value: 1e1}]"
    )
    content = spec(background=[1, 1], edges_keV={"file": "t.yaml"})
    content["observations"][0]["data"] = {"file": "t.yaml", "column": "events"}
    assert ddhalo.load(content) == ddhalo.load(
        spec(background=[1, 1], data=[3, 10], edges_keV=[2, 9, 18])
    )


def test_nothing_is_unpickled_or_constructed(here):
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.savez("objects.npz", events=np.array([{}]))
    (here / "events.pkl").write_bytes(pickle.dumps([3.0]))
    (here / "events.yaml").write_text("!!python/object/apply:os.mkdir [made]")
    for name in ("objects.npy", "objects.npz", "events.pkl", "events.yaml"):
        with pytest.raises(ddhalo.InputError, match=r"never loaded|constructor"):
            events_from({"file": name})
    assert not (here / "made").exists()


def test_sizes_are_refused_from_the_header(here):
    import h5py

    with (here / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("events", (10**12,), float, chunks=(100,))
    laughs = [
        "a0: &a0 [1, 1]",
        *(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]" for i in range(40)),
    ]
    (here / "huge.yaml").write_text("\n".join(laughs))
    for name in ("huge.npy", "huge.h5", "huge.yaml"):
        with pytest.raises(ddhalo.InputError, match="limit"):
            events_from({"file": name})


def test_a_wrong_value_is_found_by_file_and_line(here):
    (here / "eff.csv").write_text("# mine\nE,eff\n2,0.5\n9,-0.4\n18,0.5\n")
    with pytest.raises(ddhalo.InputError, match=r"eff\.csv: line 4 .* negative"):
        efficiency_from({"file": "eff.csv"})


@pytest.mark.parametrize(
    "events",
    [
        np.ma.masked_greater([3.0, 99.0, 4.0, 5.0], 50),
        ak.Array([[3.0], [], [4.0, 5.0]]),
        ak.Array([3.0, None, 4.0, 5.0]),
        np.array([np.array([3.0]), np.array([4.0, 5.0])], object),
    ],
    ids=["masked", "jagged", "optional", "objects"],
)
def test_events_from_python(events):
    assert ddhalo.load(with_events(events)) == ddhalo.load(spec(events=[3, 4, 5]))


def test_masks_and_means_are_not_taken_for_counts():
    profile = bh.Histogram(bh.axis.Regular(4, 2, 18), storage=bh.storage.Mean())
    profile.fill([3, 11, 15], sample=[0.2, 0.6, 0.6])
    for data, cause in (
        (np.ma.masked_equal([1, 2, 3, 4], 2), "masked"),
        (profile, "means"),
    ):
        with pytest.raises(ddhalo.InputError, match=cause):
            ddhalo.load(spec() | {"observations": [{"name": "ge", "data": data}]})
    with pytest.warns(ddhalo.DDHaloWarning, match="1 bins hold no"):
        assert min(efficiency_from(profile)["value"]) == 0.2


def test_a_leaf_list(reference):
    path = str(reference / "root/uproot-leaflist.root")
    leaf = {"file": path, "object": "tree", "column": "leaflist.x"}
    assert events_from(leaf) == [1.1, 2.2, 3.3, 4.0, 5.5]
