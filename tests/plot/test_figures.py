"""Every result draws itself, at the width of a column and in the user's style."""

import re

import matplotlib as mpl
import numpy as np
import pytest
from builders import ROOT, model, modifier, spec
from matplotlib.figure import Figure

import ddhalo
from ddhalo.infer import stored
from ddhalo.plot import kinds

STORED = sorted((ROOT / "tests/stored").glob("results-*/*.json"))
OLD = ROOT / "tests/stored/results-1"


def blank():
    return Figure().add_subplot()


def test_every_kind_has_a_plot():
    assert {own.kind for own in stored._CLASSES} == set(kinds._KINDS)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_result_is_drawn_in_one_column(run, here, path):
    before = dict(mpl.rcParams)
    run("plot", path, "-o", "figure.svg", "--label", r"_$\nonsense{$")
    assert re.search(r'<svg[^>]* width="244.8pt"', (here / "figure.svg").read_text())
    ax = ddhalo.load_result(path).plot(blank())
    assert ax.has_data()
    assert "\n" not in ax.get_title()
    assert dict(mpl.rcParams) == before


def test_the_users_style_sets_the_size_and_the_colours():
    limit = ddhalo.load_result(OLD / "limit.json")
    style = {"figure.figsize": (9, 7), "axes.prop_cycle": mpl.cycler(color=["red"])}
    with mpl.rc_context(style):
        ax = limit.plot(kinds.axes_for(limit))
    assert ax.figure.get_size_inches().tolist() == [9, 7]
    assert ax.lines[0].get_color() == "red"


def test_an_overlay_names_what_differs_in_the_legend(silicon):
    limits = [ddhalo.limit(silicon, mass=[8, 20], fn_fp=x) for x in (1, -0.7)]
    curve = kinds.Curve(np.array([5.0, 50]), np.array([1e-40, 1e-42]), "theirs")
    ax = kinds.overlay(limits, ["a", "b"], [None, None], lambda _: [curve])
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [text for text in texts if text != "lower end"] == [
        "cdms-si",
        "cdms-si, $f_n/f_p$ = -0.7",
        "theirs",
    ]
    assert ax.get_title() == "SI, standard halo, 90% CL, stand-ins"


@pytest.mark.parametrize(
    ("other", "words"),
    [("band.json", "cannot share axes"), ("prediction.json", "a figure of its own")],
)
def test_results_that_cannot_share_a_plot(run, here, other, words):
    done = run("plot", OLD / "limit.json", OLD / other, "-o", "x.pdf", status=2)
    assert words in done.stderr
    assert not list(here.iterdir())


def test_halos_of_two_interactions_do_not_share_a_plot(silicon):
    fits = [ddhalo.fit(silicon, mass=9, interaction=name) for name in ("si", "O11")]
    with pytest.raises(ddhalo.InputError, match="other meanings"):
        kinds.overlay(fits, ["a", "b"], [None, None], lambda _: [])


def test_a_published_curve_in_other_units_is_refused(run, here):
    (here / "theirs.csv").write_text("mass [GeV],sigma [pb]\n10,1e-6\n20,1e-7\n")
    assert (
        "pb"
        in run("plot", OLD / "limit.json", "theirs.csv", "-o", "x.pdf", status=2).stderr
    )


def test_a_map_has_labelled_contours_and_its_best_point(paper):
    scan = ddhalo.scan(
        paper, mass=np.geomspace(4, 15, 8), fn_fp=np.linspace(-0.9, -0.6, 8)
    )
    ax = scan.plot(blank())
    i, j = np.unravel_index(scan.q_bkg.argmax(), (8, 8))
    assert {text.get_text() for text in ax.texts} == {"68%", "95%"}
    assert ax.lines[0].get_xydata().tolist() == [[scan.mass_GeV[i], scan.fn_fp[j]]]


def test_samples_are_stacked():
    content = spec()
    more = {
        "name": "neutrons",
        "data": [0.5] * 4,
        "modifiers": [modifier("normfactor")],
    }
    content["channels"][0]["samples"].append(more)
    own = ddhalo.load(content).model()
    seen = ddhalo.predict(own, mass=9, sigma_p=1e-42, parameters={"normfactor": 2})
    areas = {p.get_label(): p.get_data() for p in seen.plot(blank()).patches}
    assert areas["neutrons"].values.tolist() == [1.0] * 4
    assert areas["bkg"].values.tolist() == [3.0, 2.5, 2.0, 2.0]


def test_a_fit_without_a_signal_says_so():
    ax = ddhalo.fit(model(data=(0, 0, 0, 0)), mass=9).plot(blank())
    assert ax.texts[0].get_text() == "no signal is fitted"


def test_a_published_contour_keeps_its_order_and_a_stray_one_warns(run, here):
    from ddhalo.cli.sharing import read_curve

    (here / "loop.csv").write_text("m,s\n5,1e-41\n30,2e-42\n10,1e-41\n7,inf\n5,1e-41")
    assert read_curve("loop.csv", None, is_limit=True)[0].tolist() == [5, 30, 10, 5]
    (here / "log.csv").write_text("m,s\n8,-41\n20,-42")
    ddhalo.load_result(OLD / "limit.json").save("limit.root")
    found = run(
        "plot", OLD / "limit.json", "log.csv", "limit.root:observed", "-o", "x.png"
    )
    assert found.stderr.count("lies outside the figure") == 1


def test_every_curve_of_an_overlay_is_in_view():
    limits = [
        ddhalo.limit(model(exposure_kg_day=x), mass=[10, 50]) for x in (1e-4, 1e8)
    ]
    ax = kinds.overlay(limits, ["a", "b"], [None, None], lambda _: [])
    assert ax.get_ylim()[1] > limits[0].sigma_p_cm2.min()


def test_a_title_names_what_limits_the_halo():
    scan = ddhalo.scan(model(), mass=[10, 20], steps=2, sigma_max=1e-40)
    assert "halo of 2 steps with" in scan.plot(blank()).get_title()
