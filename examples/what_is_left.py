"""What is left of the CDMS-Si excess, for any halo, after later experiments?

    python examples/what_is_left.py xenonnt.json

PICO-60, LZ and each named workspace join the three experiments of arXiv:1409.5446,
first one at a time and then all together.
"""

import argparse

import ddhalo

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("workspaces", nargs="*")
parser.add_argument("--toys", type=int, default=2000)
arguments = parser.parse_args()

paper, later = (
    ["cdms-si", "supercdms", "lux-2013"],
    ["pico-60", "lz-2026", *arguments.workspaces],
)
print(
    "added           mass  f_n/f_p  Si signal  q_bkg   q_PG  p(background)  p(best fit)"
)
choices = {"nothing": [], **{name: [name] for name in later}, "all": later}
for added, names in choices.items():
    model = ddhalo.load(*paper, *names).model()
    best = ddhalo.fit(model, fn_fp=(-1, 1))
    runs = [
        ddhalo.toys(model, best, hypothesis=hypothesis, n=arguments.toys, seed=1)
        for hypothesis in ("background", "best-fit")
    ]
    p_bkg, p_fit = (f"{'<' * run.p_is_bound}{run.p_value:.2g}" for run in runs)
    print(
        f"{added[-13:]:13} {best.mass_GeV:6.1f} {best.fn_fp:8.2f} "
        f"{best.experiments['cdms-si'].signal:10.3f} {best.q_bkg:6.2f} "
        f"{best.q_pg:6.2f} {p_bkg:>14} {p_fit:>12}"
    )
