"""Sums and integrals over a Gaussian resolution. Energies are in keV."""

from libc.math cimport M_SQRT1_2, copysign, erfc, fabs

from ddhalo.solver.interrupts cimport spend

import numpy as np

TAIL_SIGMAS = TAIL

cdef Py_ssize_t WORK_PER_GAUSSIAN = 30  # in multiplications, for the look for Ctrl-C


def smear(
    const double[::1] energy,
    const double[::1] sigma,
    const double[::1] recoils,
    const double[::1] detected,
):
    """Σ_j recoils_j Gauss(E_d; E_j, σ_j): events per keV at each detected energy."""
    cdef Py_ssize_t i, j, spent = 0
    cdef Run near
    if not 0 < energy.shape[0] == sigma.shape[0] == recoils.shape[0]:
        raise ValueError("each cell needs an energy, a σ and its recoils")
    result = np.zeros(detected.shape[0])
    cdef double[::1] total = result
    with nogil:
        for i in range(detected.shape[0]):
            near = cells_near(&energy[0], &sigma[0], energy.shape[0], detected[i])
            spend(&spent, WORK_PER_GAUSSIAN * (near.end - near.first + 1))
            for j in range(near.first, near.end):
                if recoils[j] > 0.0:
                    total[i] += recoils[j] * density(detected[i], energy[j], sigma[j])
    return result


def fold(
    const double[::1] energy,
    const double[::1] sigma,
    const double[::1] points,
    const double[::1] middle,
    const double[::1] slope,
):
    """∫ ε(E_d) Gauss(E_d; E_j, σ_j) dE_d for each cell j.

    ε is linear between the `points`, with a `middle` value and a `slope` in each piece.
    """
    cdef Py_ssize_t j, k, first, spent = 0
    cdef double centre, width, low, high, side, area, moment, value
    if energy.shape[0] != sigma.shape[0] or not (
        points.shape[0] - 1 == middle.shape[0] == slope.shape[0]
    ):
        raise ValueError("the shapes of the cells or of the pieces disagree")
    result = np.zeros(energy.shape[0])
    cdef double[::1] total = result
    with nogil:
        for j in range(energy.shape[0]):
            centre, width = energy[j], sigma[j]
            first = count_below(&points[0], points.shape[0], centre - TAIL * width)
            for k in range(max(first - 1, 0), middle.shape[0]):
                low = (points[k] - centre) / width
                high = (points[k + 1] - centre) / width
                if low > TAIL:
                    break
                spend(&spent, 4 * WORK_PER_GAUSSIAN)
                # Mirrored into the upper tail, where erfc does not cancel to noise.
                side = copysign(M_SQRT1_2, low + high)
                area = fabs(erfc(side * low) - erfc(side * high)) / 2
                moment = width * width * (
                    density(points[k], centre, width)
                    - density(points[k + 1], centre, width)
                )
                value = middle[k] - slope[k] * width * (low + high) / 2
                total[j] += max(value * area + slope[k] * moment, 0.0)
    return result
