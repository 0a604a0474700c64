"""The operators of the non-relativistic effective theory, as in arXiv:1308.6288.

With x = q²/m_N², S = j(j + 1) and u = v⊥²/c², the squared amplitude is

    P = 4π/(2J + 1) Σ_k Σ_ττ′ R_k^ττ′ W_k^ττ′ = P₀ + P₁ u

and dσ/dE = m_T P/2πv². The isospin couplings are c⁰ = c^p + c^n and c¹ = c^p − c^n.
"""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, suggest
from ddhalo._types import Floats
from ddhalo.physics.nuclear_responses import Nucleus
from ddhalo.physics.units import PROTON_GEV

OPERATORS = ("O1", *(f"O{n}" for n in range(3, 16)))
_CHARGES, _G_FACTORS = np.array([1.0, 0.0]), np.array([5.5857, -3.8261])

#: By the operator's number, as [proton or neutron, recoil], over a reference coupling.
Couplings = Mapping[int, Floats]


@dataclass(frozen=True)
class Operators:
    """A sum of operators with fixed relative couplings, for dark matter of this spin.

    Each coupling is a pair for protons and neutrons, or one number for both. `fn_fp`
    multiplies those to neutrons. A cross-section means μ_p² c²/π, where c is the
    coupling in GeV⁻² that 1 stands for.

    >>> ddhalo.Operators({"O8": 1, "O9": (2.8, -1.9)}).couplings
    {'O8': (1.0, 1.0), 'O9': (2.8, -1.9)}
    """

    couplings: Mapping[str, tuple[float, float]]  #: by the name of each operator
    spin: float = 0.5  #: that of the dark matter

    def __post_init__(self) -> None:
        if not isinstance(self.couplings, Mapping) or not self.couplings:
            raise InputError('couplings: expected a mapping like {"O1": 1, "O4": 20}')
        for name in self.couplings:
            if name not in OPERATORS:
                hint = suggest(str(name), OPERATORS)
                raise InputError(f"couplings: no operator {name!r}; {hint}")
        pairs = {
            n: _pair(n, self.couplings[n]) for n in OPERATORS if n in self.couplings
        }
        if not isinstance(self.spin, numbers.Real) or 2 * self.spin not in range(101):
            raise InputError(f"spin: must be 0, 0.5, 1 and so on, not {self.spin!r}")
        vars(self).update(couplings=pairs, spin=float(self.spin))


def _pair(name: str, value: Any) -> tuple[float, float]:
    pair = (
        tuple(value) if isinstance(value, tuple | list | np.ndarray) else (value, value)
    )
    if len(pair) != 2 or not all(
        isinstance(c, numbers.Real) and abs(float(c)) < 1e12 for c in pair
    ):
        raise InputError(f"{name}: expected a real coupling or a pair, not {value!r}")
    return float(pair[0]), float(pair[1])


def spin_dependent() -> Operators:
    """O4, for σ = 3 μ_p² c₄²/16π."""
    return Operators({"O4": (4 / math.sqrt(3),) * 2})


def anapole() -> Operators:
    """c₈ = 2 e a Q and c₉ = e a g, over the reference coupling e a."""
    return Operators({"O8": (2.0, 0.0), "O9": (_G_FACTORS[0], _G_FACTORS[1])})


def dipole(x: Floats) -> tuple[Couplings, Couplings]:
    """Over eλ/m_N: c₄ = g, c₅ = −2Q/x and c₆ = −g/x, and then m c₁ = Q m_N/2."""
    charges, g_factors = _CHARGES[:, None], _G_FACTORS[:, None]
    return (
        {4: g_factors, 5: -2 * charges / x, 6: -g_factors / x},
        {1: charges * PROTON_GEV / 2},
    )


class Product(NamedTuple):
    """One term of R^ττ′, which is weight × left^τ × right^τ′, times u if it moves."""

    response: str
    moves: bool
    weight: Any
    left: Floats
    right: Floats


def products(couplings: Couplings, spin: float, x: Floats) -> Iterator[Product]:
    """The terms of the dark-matter responses that are not zero."""
    c = {n: np.zeros((2, 1)) for n in range(16)}
    c |= {
        n: np.array([own[0] + own[1], own[0] - own[1]]) for n, own in couplings.items()
    }
    S = spin * (spin + 1)
    transverse, longitudinal = c[12] - x * c[15], c[4] + x * c[6]
    terms = (
        Product("M", False, 1, c[1], c[1]),
        Product("M", False, S / 3 * x, c[11], c[11]),
        Product("M", True, S / 3 * x, c[5], c[5]),
        Product("M", True, S / 3, c[8], c[8]),
        Product("Sigma2", False, x / 4, c[10], c[10]),
        Product("Sigma2", False, S / 12, longitudinal, longitudinal),
        Product("Sigma2", True, S / 12, c[12], c[12]),
        Product("Sigma2", True, S / 12 * x, c[13], c[13]),
        Product("Sigma1", True, x / 8, c[3], c[3]),
        Product("Sigma1", True, 1 / 8, c[7], c[7]),
        Product("Sigma1", False, S / 12, c[4], c[4]),
        Product("Sigma1", False, S / 12 * x, c[9], c[9]),
        Product("Sigma1", True, S / 24, transverse, transverse),
        Product("Sigma1", True, S / 24 * x, c[14], c[14]),
        Product("Phi2", False, x * x / 4, c[3], c[3]),
        Product("Phi2", False, S / 12 * x, transverse, transverse),
        Product("Phi2M", False, x, c[3], c[1]),
        Product("Phi2M", False, S / 3 * x, transverse, c[11]),
        Product("Phi1", False, S / 12 * x, c[12], c[12]),
        Product("Phi1", False, S / 12 * x * x, c[13], c[13]),
        Product("Delta", False, S / 3 * x * x, c[5], c[5]),
        Product("Delta", False, S / 3 * x, c[8], c[8]),
        Product("DeltaSigma1", False, S / 3 * x, c[5], c[4]),
        Product("DeltaSigma1", False, -S / 3 * x, c[8], c[9]),
    )
    return (t for t in terms if t.left.any() and t.right.any() and np.any(t.weight))


def squared_amplitude(
    couplings: Couplings, spin: float, nucleus: Nucleus, q_GeV: Floats
) -> Floats:
    """P₀ and P₁ as two rows, over the square of the reference coupling."""
    result = np.zeros((2, q_GeV.size))
    for term in products(couplings, spin, (q_GeV / PROTON_GEV) ** 2):
        if term.response in nucleus.coefficients:
            pairs = term.left[:, None] * term.right[None, :]
            response = nucleus.response(term.response, q_GeV)
            result[int(term.moves)] += term.weight * (pairs * response).sum(axis=(0, 1))
    return result
