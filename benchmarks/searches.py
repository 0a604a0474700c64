"""Time fits and toys with more than the mass free, and see how they scale."""

import time
import warnings

from common import PAPER, paper_model, peak_megabytes, reference_data

import ddhalo

SIX = (*PAPER, "pico-60", "deap-3600", "lz-2026")
FREE = {
    "mass": {},
    "mass and ratio": {"fn_fp": (-1, 1)},
    "mass and splitting": {"delta_keV": (-100, 100)},
}


def report(name, model):
    for free, options in FREE.items():
        start = time.process_time()
        best = ddhalo.fit(model, workers=1, **options)
        fitted = time.process_time()
        n = int(20 / (fitted - start))
        ddhalo.toys(model, best, hypothesis="background", n=n, seed=1, workers=1)
        each = (time.process_time() - fitted) / n
        print(f"{name}, {free}: fit {fitted - start:.2f} s, toy {1e3 * each:.1f} ms")


warnings.simplefilter("ignore", ddhalo.DDHaloWarning)
for n in (100, 1000):
    words = "--fn-fp=-1:1", "--hypothesis=background", f"-n{n}", "--workers=1"
    print(f"six, {n} toys: {peak_megabytes('toys', *SIX, *words):.0f} MB")
report("paper", paper_model())
report("six", ddhalo.load(*SIX).model())
if folder := reference_data():
    modern = ddhalo.import_release(folder / "xenonnt_s2only")
    report("with XENONnT", ddhalo.load(*SIX, modern).model())
