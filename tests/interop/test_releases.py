import shutil

import h5py
import numpy as np
import pytest
from light_wimp import write_release

import ddhalo


@pytest.fixture(scope="module")
def xenonnt(reference):
    return ddhalo.import_release(reference / "xenonnt_s2only").model()


@pytest.mark.parametrize("pull", [-2, 0, 1])
def test_xenonnts_signal_is_that_of_its_templates(reference, xenonnt, pull):
    ours = ddhalo.predict(
        xenonnt,
        mass=6,
        sigma_p=1e-45,
        halo="baxter",
        parameters={"xenonnt_yield": pull},
    )
    for run, tonne_years in (("sr0", 1.5), ("sr1", 2.44), ("sr2", 3.89)):
        name = f"template_XENONnT_{run}_wimp_si_6_tqy_{pull}_1d.h5"
        with h5py.File(reference / "xenonnt_s2only/data/templates" / name) as file:
            theirs = file["templates/template"][()].sum() * tonne_years
        assert ours.signal[f"xenonnt-{run}"].sum() == pytest.approx(theirs, rel=0.02)


def test_xenonnts_asymptotic_limit(xenonnt):
    assert len(xenonnt.nuisances) == 16
    limit = ddhalo.limit(xenonnt, mass=6, halo="baxter").sigma_p_cm2[0]
    assert limit / 2.98e-45 == pytest.approx(1, abs=0.1)


def test_two_commands_draw_its_figure(reference, run, here):
    folder = reference / "xenonnt_s2only"
    run("import -o nt.json", folder)
    curve = next(folder.glob("limits/*pcl_limit.csv"))
    line = (
        "limit nt.json --mass 4:12:3 --expected --power-constraint --plot nt.png --json"
    )
    result = run(line, "--reference", curve)
    assert np.all(np.diff(result["expected_cm2"], axis=0) > 0)
    assert (here / "nt.png").stat().st_size > 10_000


def test_a_missing_or_foreign_file_is_named(reference, run, here):
    shutil.copytree(reference / "xenonnt_s2only", "nt", copy_function=shutil.copyfile)
    (here / "nt/response").chmod(0o755)
    path = here / "nt/response/response_nr_tqy_2_sr1.csv"
    path.write_text("energy,acceptance\n1,0.5\n")
    assert f"{path.name}: no column" in run("import nt -o nt.json", status=2).stderr
    path.unlink()
    assert f"{path.name}: no such file" in run("import nt -o nt.json", status=2).stderr


def test_an_unknown_folder_lists_what_is_known(run):
    assert "C3P1_DetA_AR.dat (cresst-iii)" in run("import . -o a.json", status=2).stderr


def test_deap_against_an_independent_calculation(reference):
    curve = np.log(
        np.loadtxt(reference / "deap3600_2019/limit_90.csv", delimiter=",", skiprows=1)
    )
    masses, halo = [50, 100, 1000], ddhalo.StandardHalo(v_earth=232, v_esc=544)
    ours = ddhalo.limit(
        ddhalo.load("deap-3600").model(), mass=masses, halo=halo, toys=4000
    )
    published = np.exp(np.interp(np.log(masses), *curve.T))
    assert ours.sigma_p_cm2 / published == pytest.approx([0.72, 0.84, 0.92], rel=0.08)


def test_cresst_under_either_name_of_its_cut_efficiency(fault, here):
    fault("cresst-release-names")
    assert ddhalo.import_release("release") == ddhalo.import_release("right")
    (here / "release/C3P1_DetA_cuteff.dat").unlink()
    with pytest.raises(ddhalo.InputError, match=r"csv or C3P1_DetA_cuteff\.dat"):
        ddhalo.import_release("release")


@pytest.mark.filterwarnings("ignore:.*too few for asymptotic")
@pytest.mark.slow
def test_xenonnts_light_wimps_against_an_independent_calculation(reference, here):
    folder = write_release(reference, here / "release")
    model = ddhalo.import_release(folder).model()
    ours = ddhalo.limit(model, mass=[3, 4, 6, 8, 12], halo="baxter", workers=1)
    right = [7.92e-42, 1.202e-43, 2.53e-45, 3.68e-46, 9.63e-47]
    assert ours.sigma_p_cm2 / right == pytest.approx(1, abs=0.01)
    shutil.rmtree(folder / "from_cevns_data_release")
    with pytest.raises(ddhalo.InputError, match="cevns_data_release"):
        ddhalo.import_release(folder)
