"""One output has one job, also on file systems with no flock."""

import errno
import socket

import pytest
from builders import model

import ddhalo
from ddhalo.runs import campaign, lock

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["no flock", "flock within each node"])
def shared(request, here, monkeypatch):
    """Every job is on a node of its own."""

    def flock(*_):
        if request.param == "no flock":
            raise OSError(errno.ENOSYS, "no flock")

    nodes = iter(range(100))
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(socket, "gethostname", lambda: f"node{next(nodes)}")
    monkeypatch.setattr(lock, "_BEAT", 0.01)
    return here


def toys():
    counting = model()
    best, job = ddhalo.fit(counting, mass=20), {"n": 9, "seed": 1, "workers": 1}
    return ddhalo.toys(counting, best, hypothesis="background", output="t.json", **job)


def test_the_lock_of_a_killed_job_is_taken_over(shared, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE", 0.05)
    with lock.claimed("t.json"):
        left = (shared / ".t.json.lock").read_bytes()
    (shared / ".t.json.lock").write_bytes(left)
    assert toys() == ddhalo.load_result("t.json")
    assert [path.name for path in shared.iterdir()] == ["t.json"]


def test_a_live_job_keeps_a_second_one_out(shared, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE", 3600)
    with lock.claimed("t.json") as is_held:
        with pytest.raises(ddhalo.InputError, match="another job is writing"):
            toys()
        assert is_held()


def test_a_stalled_job_does_not_overwrite_the_one_that_took_over(shared, monkeypatch):
    monkeypatch.setattr(lock, "_BEAT", 3600)
    with lock.claimed("t.json") as is_held:
        (shared / ".t.json.lock").write_text("another job")
        with pytest.raises(ddhalo.InputError, match="taken it over"):
            campaign.collect(iter(()), print, pytest.fail, "t.json", is_held)
    assert [path.name for path in shared.iterdir()] == [".t.json.lock"]
