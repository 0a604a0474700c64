"""Each entry of `tension` is what `fit` gives for those files."""

import numpy as np
import pytest
from builders import (
    modifier,
    modulated,
    normsys,
    random_histfactory,
    random_specs,
    spec,
)

import ddhalo
from ddhalo.likelihood.model import core_of
from ddhalo.likelihood.submodel import Submodel
from ddhalo.sampling.generator import Generator, with_data
from ddhalo.sampling.tails import least_of_many


def control(name, data, shared):
    content = spec(name, background=[20.0], data=[data], modifiers=[normsys(shared)])
    del content["ddhalo"]
    return content


def with_control(name, count, **more):
    own = spec(name, modifiers=[normsys("shared"), normsys(name)], **more)
    region = control(f"{name} control", count, "shared")
    return own | {key: own[key] + region[key] for key in ("channels", "observations")}


def assert_is_fit(entry, files, **options):
    best = ddhalo.fit(ddhalo.load(*files).model(), **options)
    assert (entry.q_pg, entry.q_bkg) == pytest.approx((best.q_pg, best.q_bkg), abs=0.01)


def test_experiments_keep_their_own_control_regions_and_the_common_ones():
    files = {
        "a": with_control("a", 35, data=(14, 6, 1, 1)),
        "b": with_control("b", 8, data=(2, 1, 6, 1), target="Xe"),
        "c": spec("c", events=[2.5, 3.0, 9.0], target="Si"),
    }
    common = control("common", 28, "a")
    result = ddhalo.tension(ddhalo.load(*files.values(), common).model(), mass=(5, 50))
    assert_is_fit(result, [*files.values(), common], mass=(5, 50))
    for pair, out in zip(result.pairs, result.without[::-1], strict=True):
        assert_is_fit(pair, [*map(files.get, pair.experiments), common], mass=(5, 50))
        assert out.experiment not in pair.experiments
        assert out.q_pg == pair.q_pg


def test_a_pair_without_amplitudes_has_a_halo_of_steps():
    files = [spec("a"), spec("b", target="Xe", data=(0, 0, 1, 1)), modulated("c")]
    result = ddhalo.tension(ddhalo.load(*files).model(), mass=15, v_esc=500)
    assert_is_fit(result.pairs[0], files[:2], mass=15)


def test_a_toy_of_the_whole_is_split_with_its_auxiliary_data():
    content = random_histfactory(np.random.default_rng(3))
    core = core_of(ddhalo.load(content).model())
    toy = Generator(core, None, core.modifiers.start).draw(1, 0)
    as_file = core_of(ddhalo.load(with_data(core, toy)).model())
    # The staterror "ab" spans two channels, of which this keeps the second.
    ours, theirs = (Submodel(own, ("b", "c"), {}) for own in (core, as_file))
    assert ours.share_of(toy).aux == pytest.approx(theirs.core.data.aux)
    assert ours.share_of(toy).counts == pytest.approx(theirs.core.data.counts)
    held = Submodel(
        core,
        ("b", "c"),
        {
            "parameters": {
                "ab[0]": 1.1,
                core.modifiers.names[core.modifiers.indices["ab"][-1]]: 0.9,
            }
        },
    )
    assert [x for n, x in held.settings.ranges.items() if "ab" in n] == [(0.9, 0.9)]


def test_the_toys_are_those_of_the_best_fit():
    model = ddhalo.load(*random_specs(np.random.default_rng(0))).model()
    result = ddhalo.tension(model, mass=12, toys=40, seed=3, workers=1)
    best = ddhalo.fit(model, mass=12)
    run = ddhalo.toys(model, best, hypothesis="best-fit", n=40, seed=3, workers=1)
    assert result.toy_q_pg[:, 0] == pytest.approx(run.q_pg, abs=0.01)
    assert result.p_value == run.p_value
    assert result.worst_pair.p_value >= min(pair.p_value for pair in result.pairs)
    assert ddhalo.load_result(result.to_dict()) == result


@pytest.mark.parametrize(("copies", "expected"), [(1, 1 - 0.95**4), (4, 0.05)])
def test_the_trials_factor_of_independent_and_of_equal_tests(copies, expected):
    rng, scales = np.random.default_rng(1), np.array([100.0, 1000, 300, 50])
    toys = np.repeat(rng.exponential(size=(20_000, 4 // copies)), copies, 1) * scales
    worst, tail = least_of_many(toys, scales * [1, 1, 1, -np.log(0.05)])
    assert worst == 3
    assert tail.p_value == pytest.approx(expected, rel=0.1)


def test_one_experiment_is_refused():
    model = ddhalo.load(spec(modifiers=[modifier("shapefactor")])).model()
    with pytest.raises(ddhalo.InputError, match="from 2"):
        ddhalo.tension(model)


def test_control_regions_of_a_combined_file_get_a_warning():
    both = ddhalo.load(with_control("a", 35), spec("b")).to_dict()
    with pytest.warns(ddhalo.DDHaloWarning, match="a control. Give each"):
        ddhalo.tension(ddhalo.load(both).model(), mass=20)
