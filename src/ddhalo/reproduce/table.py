"""Our numbers beside those that the paper quotes."""

import math

import ddhalo
from ddhalo.reproduce.analysis import GE_PHOBIC, XENOPHOBIC, Analysis

Row = tuple[str, str, str]


def _p_value(toys: ddhalo.ToyResult) -> str:
    p = toys.p_value
    if toys.p_is_bound:
        return f"< {100 * p:.2g}%"
    error = 100 * math.sqrt(p * (1 - p) / toys.n_toys)
    digits = max(1 - math.floor(math.log10(error or 1)), 0)
    return f"({100 * p:.{digits}f} ± {error:.{digits}f})%"


def _near_zero(toys: ddhalo.ToyResult) -> str:
    q = toys.q_bkg if toys.hypothesis == "background" else toys.q_pg
    return f"{(q < 0.05).mean():.0%}"


def _both(fit: ddhalo.FitResult) -> str:
    return f"{fit.q_bkg:.2f}, {fit.q_pg:.2f}"


def _section_4(a: Analysis) -> list[Row]:
    at_7, at_3 = ddhalo.fit(a.model, mass=7), ddhalo.fit(a.model, mass=3, escape=False)
    alone = ddhalo.fit(a.alone["cdms-si"], mass=7).halo
    middle = alone.v_km_s[0]
    none, signal = a.isoscalar_background, a.isoscalar_signal
    return [
        ("q_bkg, q_PG at 7 GeV", _both(at_7), "5.0, 12.7"),
        (
            "first step of CDMS-Si alone over the joint halo, 7 GeV",
            f"{alone(middle) / at_7.halo(middle):.0f}",
            "about 100",
        ),
        ("best mass", f"{a.isoscalar.mass_GeV:.2f} GeV", "5.7 GeV"),
        ("q_bkg, q_PG there", _both(a.isoscalar), "5.1, 12.6"),
        ("q_bkg, q_PG at 3 GeV, no escape term", _both(at_3), "6.2, 11.5"),
        ("v_max there", f"{at_3.v_max_km_s:.0f} km/s", "1430 km/s"),
        (f"p(background), {none.n_toys} toys", _p_value(none), "(1.46 ± 0.16)%"),
        ("share with q_bkg < 0.05", _near_zero(none), "71%"),
        (f"p(best fit), {signal.n_toys} toys", _p_value(signal), "(0.44 ± 0.13)%"),
        ("share with q_PG < 0.05", _near_zero(signal), "55%"),
    ]


def _sections_5_and_6(a: Analysis) -> tuple[list[Row], list[Row]]:
    xe, ge = (
        ddhalo.fit(a.model, mass=p["mass"], fn_fp=p["fn_fp"])
        for p in (XENOPHOBIC, GE_PHOBIC)
    )
    at_7 = ddhalo.scan(a.model, mass=7, fn_fp=[-0.7, -0.8]).q_bkg
    none, from_xe, from_ge = a.free_background, a.xenophobic_signal, a.ge_phobic_signal
    return [
        (
            "q_bkg at 7 GeV, -0.7 and -0.8",
            f"{at_7[0]:.2f}, {at_7[1]:.2f}",
            "the first slightly higher",
        ),
        (
            "best mass and f_n/f_p",
            f"{a.free.mass_GeV:.2f} GeV, {a.free.fn_fp:.3f}",
            "6.2 GeV, -0.71",
        ),
        ("q_bkg, q_PG there", _both(a.free), "12.9, 4.8"),
        ("q_bkg, q_PG at 6.2 GeV, -0.71", _both(xe), "12.9, 4.8"),
        ("q_bkg, q_PG at 6.3 GeV, -0.79", _both(ge), "12.6, 5.1"),
        (f"p(background), {none.n_toys} toys", _p_value(none), "(0.070 ± 0.035)%"),
        ("share with q_bkg < 0.05", _near_zero(none), "49%"),
        (
            f"p(best fit), {from_xe.n_toys} toys from 6.2 GeV, -0.71",
            _p_value(from_xe),
            "(18.7 ± 1.0)%",
        ),
        (
            f"p(best fit), {from_ge.n_toys} toys from 6.3 GeV, -0.79",
            _p_value(from_ge),
            "(18.5 ± 1.0)%",
        ),
    ], [
        (
            "least sigma_p at 6.2 GeV, -0.71",
            f"{xe.sigma_p_min_cm2:.1e} cm²",
            "1.7e-41 cm²",
        )
    ]


def table(analysis: Analysis) -> str:
    """A Markdown table, aligned so that it also reads well in a terminal."""
    sections = zip(
        "456", (_section_4(analysis), *_sections_5_and_6(analysis)), strict=True
    )
    rows = [("Section", "Quantity", "ddhalo", "Paper")]
    rows += [(number, *row) for number, section in sections for row in section]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = [[c.ljust(w) for c, w in zip(row, widths, strict=True)] for row in rows]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
