"""The paper's p-values, with more toys than the paper could afford."""

import time

from common import paper_model

import ddhalo

model = paper_model()
fixed, free = ddhalo.fit(model), ddhalo.fit(model, fn_fp=(-1, 1))
for name, best, hypothesis, at, n in (
    ("f_n/f_p = 1", fixed, "background", None, 50_000),
    ("f_n/f_p = 1", fixed, "best-fit", None, 50_000),
    ("f_n/f_p free", free, "background", None, 30_000),
    ("from 6.2 GeV, -0.78", free, "best-fit", {"mass": 6.2, "fn_fp": -0.78}, 5000),
    ("from 6.2 GeV, -0.71", free, "best-fit", {"mass": 6.2, "fn_fp": -0.71}, 5000),
):
    start = time.perf_counter()
    toys = ddhalo.toys(model, best, hypothesis=hypothesis, at=at, n=n, seed=1)
    p, q = toys.p_value, toys.q_bkg if hypothesis == "background" else toys.q_pg
    print(
        f"{hypothesis}, {name}: p = {p:.3%} ± {(p * (1 - p) / n) ** 0.5:.3%}; "
        f"{(q < 0.05).mean():.0%} below 0.05; {toys.n_failed} of {n} failed; "
        f"{time.perf_counter() - start:.0f} s",
        flush=True,
    )
