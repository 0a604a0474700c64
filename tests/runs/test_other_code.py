"""Parts of a run that come from code with other values are never joined."""

import pytest
from builders import model, write

import ddhalo
from ddhalo.sampling import generator
from ddhalo.search.maximum import Comparison

OTHER = "code that gives other values"


def toys(part, **more):
    own, job = model(), {"hypothesis": "background", "seed": 1, "workers": 1}
    ranges = [{"first": 100, "n": 20}, {"first": 120, "n": 20}, {"first": 100, "n": 40}]
    return ddhalo.toys(own, ddhalo.fit(own, mass=20), **job, **ranges[part], **more)


def region(part, **more):
    job = {"mass": [5, 6, 30], "seed": 1, "max_toys": 60, "workers": 1}
    return ddhalo.region(
        model(), points=[range(1, 2), range(2, 3), None][part], **job, **more
    )


def other_draws(patch):
    stream = generator.stream
    patch.setattr(generator, "stream", lambda seed, *key: stream(seed + 1, *key))


def other_fits(patch):
    q_bkg = Comparison.q_bkg.fget
    patch.setattr(Comparison, "q_bkg", property(lambda self: q_bkg(self) + 0.3))


CHANGES = [(toys, other_draws), (toys, other_fits), (region, other_draws)]


def as_released(result):
    return {key: x for key, x in result.to_dict().items() if key != "checks"}


@pytest.mark.parametrize(("job", "change"), CHANGES)
def test_they_do_not_merge(job, change, monkeypatch):
    with monkeypatch.context() as patch:
        change(patch)
        theirs = job(0)
    with pytest.raises(ddhalo.InputError, match=OTHER):
        ddhalo.merge(theirs, job(1))


@pytest.mark.parametrize(("job", "change"), CHANGES)
def test_they_do_not_resume_even_without_checks(job, change, monkeypatch, here):
    with monkeypatch.context() as patch:
        change(patch)
        before = write(here / "run.json", as_released(job(0))).read_text()
    with pytest.raises(ddhalo.InputError, match=f"{OTHER}.*another file"):
        job(2, output="run.json")
    assert (here / "run.json").read_text() == before


@pytest.mark.parametrize("job", [toys, region])
def test_the_same_values_from_another_version_are_joined(job, here):
    write("run.json", as_released(job(0)) | {"ddhalo_version": "0.1.9"})
    assert ddhalo.merge("run.json", job(1)).checks
    assert job(2, output="run.json") == job(2)
