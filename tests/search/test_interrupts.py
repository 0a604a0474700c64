"""Ctrl-C, as real signals at random moments, in a process of its own."""

import json
import subprocess
import sys

import pytest
from builders import ROOT

#: Each piece of work would take far longer than the wait for its signal.
SCRIPT = """
import json, os, signal, sys, threading, time
import numpy as np
import ddhalo
from builders import PAPER, normsys, spec

signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(1)
paper = ddhalo.load(*PAPER).model()
best = ddhalo.fit(paper)
fine = {"type": "gaussian", "sigma_keV": 0.05}
crowded = ddhalo.load(*(
    spec(t, target=t, response=fine, modifiers=[normsys(t)],
         events=2 + rng.exponential(2, 250).clip(0, 15))
    for t in ("Ge", "Xe", "Si")
)).model()
work = {
    "fit": lambda: ddhalo.fit(crowded, fn_fp=(-1, 1), delta_keV=(-5, 5)),
    "scan": lambda: ddhalo.scan(paper, mass=np.linspace(4, 9, 10**5), fn_fp=(-1, 1)),
    "band": lambda: ddhalo.band(crowded, mass=(5, 50), v=np.linspace(100, 900, 5000)),
    "toys": lambda: ddhalo.toys(
        paper, best, hypothesis="best-fit", n=10**6, seed=1, workers=1
    ),
}[sys.argv[1]]

waits = []
for delay in rng.uniform(0.01, 0.5, 5):
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    start = time.process_time()  # which a busy machine does not stretch
    try:
        timer.start()
        work()
    except KeyboardInterrupt:
        waits.append(time.process_time() - start - delay)
after = ddhalo.fit(paper) == best and ddhalo.fit(crowded, mass=20).converged
print(json.dumps({"waits": waits, "after": after}))
"""


@pytest.mark.parametrize(
    "work",
    [
        "fit",
        "toys",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("scan", "band")),
    ],
)
def test_ctrl_c_is_answered_and_the_model_works_afterwards(work):
    done = subprocess.run(
        [sys.executable, "-W", "ignore::UserWarning", "-c", SCRIPT, work],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stderr) == (0, "")
    report = json.loads(done.stdout)
    assert len(report["waits"]) == 5
    assert max(report["waits"]) < 1
    assert report["after"]
