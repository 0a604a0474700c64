"""The fits and toys of the paper's sections 4 to 6."""

from typing import Any

import ddhalo

EXPERIMENTS = ("cdms-si", "supercdms", "lux-2013")
#: The paper's two maxima, which suppress xenon and germanium.
XENOPHOBIC = {"mass": 6.2, "fn_fp": -0.71}
GE_PHOBIC = {"mass": 6.3, "fn_fp": -0.79}


class Analysis:
    def __init__(self, share: float, seed: int, resources: dict[str, Any]) -> None:
        self.alone = {name: ddhalo.load(name).model() for name in EXPERIMENTS}
        model = self.model = ddhalo.load(*EXPERIMENTS).model()

        def toys(
            best: ddhalo.FitResult, hypothesis: Any, n: int, at: Any = None
        ) -> ddhalo.ToyResult:
            n = round(share * n)
            return ddhalo.toys(
                model, best, hypothesis=hypothesis, n=n, seed=seed, at=at, **resources
            )

        self.isoscalar = ddhalo.fit(model)
        self.isoscalar_background = toys(self.isoscalar, "background", 5700)
        self.isoscalar_signal = toys(self.isoscalar, "best-fit", 2500)

        self.free = ddhalo.fit(model, fn_fp=(-1, 1))
        self.free_background = toys(self.free, "background", 5700)
        self.xenophobic_signal = toys(self.free, "best-fit", 2000, XENOPHOBIC)
        self.ge_phobic_signal = toys(self.free, "best-fit", 2000, GE_PHOBIC)
