"""A kind of data, a kernel and a parameter from outside, with no change in src/."""

import numpy as np
import pytest
from builders import spec
from scipy import stats

import ddhalo
from ddhalo.channel.base import Channel
from ddhalo.channel.kinds import CHANNELS
from ddhalo.physics.parameters import PARAMETERS, Parameter
from ddhalo.signal.kernels import KERNELS
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic import Elastic


class Rates(Channel):
    """Counts that were published for each kg and day."""

    key = "per_kg_day"

    @classmethod
    def check(cls, entry):
        if min(entry.observation[cls.key]) < 0:
            raise ddhalo.InputError(f"{entry.observation_field}: a negative rate")

    @classmethod
    def describe(cls, entry):
        return "rates", str(len(entry.observation[cls.key]))

    def observed(self):
        exposure = self.entry.detector["exposure_kg_day"]
        return exposure * np.array(self.entry.observation[self.key]), None

    def store(self, data, entry):
        rates = data.counts[self.bins] / entry.detector["exposure_kg_day"]
        entry.observation[self.key] = rates.tolist()


class Barrier(Kernel):
    """Every recoil needs `barrier` km/s more than an elastic one."""

    parameters = ("barrier",)

    def v_min(self, energy_keV, nucleus_GeV, point):
        return Elastic().v_min(energy_keV, nucleus_GeV, point) + point["barrier"]


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a worker would lack these kinds
    CHANNELS.append(Rates)
    KERNELS.insert(0, Barrier())
    PARAMETERS.append(Parameter("barrier", 0.0, "Extra speed.", "v_b", "kms"))
    yield
    del CHANNELS[-1], KERNELS[0], PARAMETERS[-1]


def twins(data=(9, 4, 2, 1)):
    """The same counts as the new kind of data, and as the usual one."""
    new = spec(data=data)
    new["observations"] = [{"name": "ge", "per_kg_day": [n / 100 for n in data]}]
    return ddhalo.load(new).model(), ddhalo.load(spec(data=data)).model()


def test_a_fit():
    """Without the escape term, a free halo just moves by the barrier."""
    new, usual = twins()
    ours = ddhalo.fit(new, mass=15, barrier=100, escape=False)
    theirs = ddhalo.fit(usual, mass=15, escape=False)
    assert ours.q_bkg == pytest.approx(theirs.q_bkg, abs=0.01)
    assert ours.parameters["barrier"] == 100
    assert "barrier" in repr(ours)
    speeds = np.array([250.0, 330.0])
    bands = (
        ddhalo.band(new, mass=15, v=speeds + 100, barrier=100, escape=False),
        ddhalo.band(usual, mass=15, v=speeds, escape=False),
    )
    assert bands[0].upper_per_day == pytest.approx(
        bands[1].upper_per_day, rel=0.01, abs=0
    )


def test_the_parameter_floats_and_is_scanned():
    model = twins()[0]
    grid = ddhalo.scan(model, mass=15, barrier=np.linspace(0, 600, 13))
    assert grid.q_bkg[-1] < grid.q_bkg[0] - 3
    assert "barrier_kms" in grid.table()
    best = ddhalo.fit(model, mass=15, barrier=(400, 600))
    assert best.q_bkg == pytest.approx(grid.q_bkg[8:].max(), abs=0.02)


def test_toys():
    runs = []
    for model, options in zip(twins(), ({"barrier": 100}, {}), strict=True):
        best = ddhalo.fit(model, mass=15, escape=False, **options)
        runs.append(
            ddhalo.toys(model, best, hypothesis="background", n=30, seed=2, workers=1)
        )
    assert runs[0].q_bkg == pytest.approx(runs[1].q_bkg, abs=0.02)
    assert runs[0].q_bkg.max() > 1


def test_a_limit():
    """The barrier takes the first 100 km/s off the halo."""
    new, usual = twins((2, 1, 1, 1))
    speeds = np.linspace(0, 800, 1601)
    falling = 2 * stats.norm.sf(speeds / 300) / 240 * (speeds < 700)
    with pytest.warns(ddhalo.DDHaloWarning):  # the shifted halo is not normalised
        limits = [
            ddhalo.limit(
                new, mass=15, barrier=100, halo=ddhalo.TabulatedHalo(speeds, falling)
            ),
            ddhalo.limit(
                usual, mass=15, halo=ddhalo.TabulatedHalo(speeds[:-200], falling[200:])
            ),
        ]
    assert limits[0].sigma_p_cm2 == pytest.approx(
        limits[1].sigma_p_cm2, rel=2e-3, abs=0
    )


class Split(Kernel):
    """The inelastic kernel once more, by its v_min alone."""

    parameters = ("barrier",)

    def v_min(self, energy_keV, nucleus_GeV, point):
        inelastic = KERNELS[-2]
        return inelastic.v_min(
            energy_keV, nucleus_GeV, {**point, "delta_keV": point["barrier"]}
        )


def test_a_v_min_that_reaches_zero():
    KERNELS[0] = Split()
    model = ddhalo.load("cdms-si", "supercdms").model()
    splittings = np.linspace(-33.76, -33.68, 9)
    ours = ddhalo.scan(model, mass=15, barrier=splittings)
    theirs = ddhalo.scan(model, mass=15, delta_keV=splittings)
    assert ours.q_bkg == pytest.approx(theirs.q_bkg, abs=0.05)


def test_two_kernels_at_once_are_refused():
    with pytest.raises(ddhalo.InputError, match="no kernel has both"):
        ddhalo.fit(twins()[0], mass=15, barrier=20, delta_keV=10)
