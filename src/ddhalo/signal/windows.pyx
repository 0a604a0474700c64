"""The electronic signal of a step, which takes a window of momenta at each line.

The window's ends are the roots of |q/2M + ω/q| = v. The density is accumulated over q,
so the integral is the difference of two look-ups. The nodes of those tables divide each
power of two evenly, so that a float's own bits say where it lies, with no logarithm.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, log, pow, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ddhalo.detector.smearing cimport count_below
from ddhalo.physics.scattering cimport rate_factor
from ddhalo.signal.nodes cimport Nodes
from ddhalo.solver.vectors cimport Window, add_scaled, window_ends

import numpy as np

from ddhalo.physics import interaction, units

cdef double C_KM_S = units.C_KM_S, KEV_PER_GEV = units.KEV_PER_GEV
cdef double PROTON_GEV = units.PROTON_GEV, FASTEST = interaction.FASTEST
cdef double SLOWEST = 0.1  # km/s, of the speeds that are proposed
# Above a threshold, proposals begin at this share of it, which then grows by the second
# number. A narrower window than the third, relative to q, would be rounding.
cdef double FIRST_EXCESS = 1e-7, GROWTH = 4.0, THINNEST = 1e-8
# Once all lines are open no edge is left, and each rung grows by the first number up to
# the second. Wider ones miss the bump at the end of a table's momenta.
cdef double WIDENING = 1.3, WIDEST = 0.3
# If each line opened at once, the signal would be jagged in the speed, and a fit would
# gain from its teeth. So at the spectrum's end a line takes the mean over its band. It
# goes over to its own value within so many bands, where the two differ by 0.2%.
cdef double SOFT_BANDS = 2.0
cdef double GAUSS = (1 - sqrt(1.0 / 3)) / 2  # of a width: Gauss's two-point rule

cdef enum:
    NODE_BITS = 5
    SHARE_BITS = 52 - NODE_BITS  # the rest of a double's mantissa
    EXPONENT_OF_ONE = 1023

NODES_PER_OCTAVE = 1 << NODE_BITS


cdef struct Place:
    Py_ssize_t node
    double share  # of the way to the next node


cdef inline Place place_of(double x) noexcept nogil:
    cdef uint64_t bits, unit = (<uint64_t> 1) << SHARE_BITS
    memcpy(&bits, &x, sizeof(double))
    return Place(
        <Py_ssize_t> (bits >> SHARE_BITS) - (EXPONENT_OF_ONE << NODE_BITS),
        <double> <long long> (bits & (unit - 1)) * (1.0 / <double> unit),
    )


cdef inline double accumulated(
    const double* row, Py_ssize_t stride, Place at
) noexcept nogil:
    """Each node has its value, and how the parabola to the next one bends."""
    row += at.node * stride
    return row[0] + at.share * (row[stride] - row[0] + (1 - at.share) * row[1])


cdef inline double between(
    const double* row, Py_ssize_t stride, double low, double high
) noexcept nogil:
    if not high > low * (1 + THINNEST):
        return 0.0
    return max(
        accumulated(row, stride, place_of(high))
        - accumulated(row, stride, place_of(low)),
        0.0,
    )


cdef inline double last_energy(const Window* window) noexcept nogil:
    """The greatest ω = qv − q²/2M − δ, over the momenta of the table."""
    cdef double q = min(max(window.momentum, window.least), window.most)
    return q * (2 * window.momentum - q) / window.twice_mass - window.splitting


cdef inline double band_mean(
    const double* row, Py_ssize_t stride, const Window* window, const double* band
) noexcept nogil:
    """The integral over q, as a mean over a band of ω that may be open in part."""
    cdef double width = min(last_energy(window), band[1]) - band[0]
    cdef double[2] omegas = [band[0] + GAUSS * width, band[0] + (1 - GAUSS) * width]
    cdef double[2] lows, highs
    if not width > 0.0:
        return 0.0
    window_ends(lows, highs, window, omegas, 2)
    return width / (2 * (band[1] - band[0])) * (
        between(row, stride, lows[0], highs[0])
        + between(row, stride, lows[1], highs[1])
    )


@cython.final
cdef class WindowTables:
    """As transfers.py makes them. They never change."""

    def __init__(self, emitters, terms, omega, bands, values, kernels):
        self.emitters, self.terms, self.omega = emitters, terms, omega
        self.bands, self.values, self.kernels = bands, values, kernels
        sizes = 2 * emitters["n_rows"] * emitters["n_nodes"]
        sizes *= emitters["end_term"] - emitters["first_term"]
        if (
            len(kernels) != len(emitters)
            or (emitters["end_line"] > min(len(omega), len(bands))).any()
            or (emitters["end_term"] > len(terms)).any()
            or (emitters["first_value"] + sizes > len(values)).any()
        ):
            raise ValueError("an emitter points beyond the tables")


@cython.final
cdef class Windows:
    """The emitters from `first` to `end`, for one particle."""

    def __init__(self, WindowTables tables not None, Py_ssize_t first, Py_ssize_t end):
        cdef Py_ssize_t k, size = 1
        cdef Emitter emitter
        if not 0 <= first <= end <= tables.emitters.shape[0]:
            raise ValueError("the emitters lie outside the tables")
        self.tables, self.first, self.end = tables, first, end
        self.kinematics = <Kinematics*> PyMem_Calloc(end + 1, sizeof(Kinematics))
        if not self.kinematics:
            raise MemoryError
        for k in range(first, end):
            emitter = tables.emitters[k]
            if emitter.end_term - emitter.first_term > 1:
                size = max(size, 2 * emitter.n_rows * emitter.n_nodes)
        self.summed = np.empty((end + 1, size))
        self.ends = np.empty((2, tables.omega.shape[0] + 1))

    def __dealloc__(self):
        PyMem_Free(self.kinematics)

    def take(self, point):
        """Note the parameters beside the mass and f_n/f_p, for `set_particle`."""
        cdef Py_ssize_t k
        self.splitting = point["delta_keV"]
        for k in range(self.first, self.end):
            if self.emits(k):
                self.kinematics[k].strength = self.tables.kernels[k].strength(point)

    cdef bint emits(self, Py_ssize_t k) noexcept nogil:
        return self.tables.emitters[k].first_line < self.tables.emitters[k].end_line

    cdef void set_particle(self, double mass, double fn_fp) noexcept nogil:
        """An element's isotopes share one M, for the mean of 1/m_N over their rates."""
        cdef Py_ssize_t k, t, i, size
        cdef const Emitter* emitter
        cdef const Term* term
        cdef Kinematics* own
        cdef double rate, total, inverse
        for k in range(self.first, self.end):
            emitter, own = &self.tables.emitters[k], &self.kinematics[k]
            if not self.emits(k):
                continue
            size, total, inverse = 2 * emitter.n_rows * emitter.n_nodes, 0.0, 0.0
            own.table = &self.tables.values[emitter.first_value]
            own.factor = 1.0
            if emitter.end_term - emitter.first_term > 1:
                own.table = &self.summed[k, 0]
                for i in range(size):
                    self.summed[k, i] = 0.0
            for t in range(emitter.first_term, emitter.end_term):
                term = &self.tables.terms[t]
                rate = rate_factor(mass, fn_fp, term.protons, term.neutrons)
                rate *= pow(mass, term.mass_power)
                rate *= ((1 + mass / term.partner) / (1 + mass / PROTON_GEV)) ** 2
                total += rate * term.size
                inverse += rate * term.size / term.nucleus
                if emitter.end_term - emitter.first_term == 1:
                    own.factor *= rate
                    continue
                i = emitter.first_value + (t - emitter.first_term) * size
                add_scaled(&self.summed[k, 0], rate, &self.tables.values[i], size)
            inverse = inverse / total if total > 0.0 else 0.0
            own.mass = KEV_PER_GEV / (1 / mass + inverse)
            own.opening = self.opening_of(k, emitter.first_line)

    cdef double opening_of(self, Py_ssize_t k, Py_ssize_t line) noexcept nogil:
        """The least speed in km/s that reaches this line."""
        cdef const Emitter* emitter = &self.tables.emitters[k]
        cdef double mass = self.kinematics[k].mass
        cdef double omega = max(self.tables.omega[line] + self.splitting, 0.0)
        cdef double q = max(sqrt(2 * mass * omega), emitter.least_q)
        q = min(q, emitter.most_q)
        return C_KM_S * (q / (2 * mass) + omega / q) if omega else 0.0

    cdef void add(
        self, Py_ssize_t k, double speed, double height, double* amounts
    ) noexcept nogil:
        """Add ∫ density dq for each line, for this height and a strength of 1."""
        cdef Emitter emitter = self.tables.emitters[k]
        cdef Kinematics own = self.kinematics[k]
        cdef const double* omegas = &self.tables.omega[emitter.first_line]
        cdef const double* row
        cdef const double* band
        cdef double* lows = &self.ends[0, 0]
        cdef double* highs = &self.ends[1, 0]
        cdef Py_ssize_t line, stride = 2 * emitter.n_rows, next_row = 2 * (stride > 2)
        cdef double momentum = own.mass * speed / C_KM_S
        cdef Window window = Window(
            momentum,
            2 * own.mass,
            self.splitting,
            emitter.least_q,
            emitter.most_q,
            1 / emitter.unit_q,
        )
        cdef double amount, softness, end = last_energy(&window)
        cdef Py_ssize_t n_open = count_below(
            omegas, emitter.end_line - emitter.first_line, end / (1 - emitter.widest)
        )
        cdef Py_ssize_t n_plain = count_below(
            omegas, n_open, end / (1 + (1 + SOFT_BANDS) * emitter.widest)
        )
        window_ends(lows, highs, &window, omegas, n_open)
        height *= own.factor
        for line in range(n_plain):
            row = own.table + line * next_row
            amounts[line] += height * between(row, stride, lows[line], highs[line])
        for line in range(n_plain, n_open):
            row = own.table + line * next_row
            band = &self.tables.bands[emitter.first_line + line, 0]
            softness = min(1 - (end - band[1]) / (SOFT_BANDS * (band[1] - band[0])), 1)
            amount = between(row, stride, lows[line], highs[line])
            if softness > 0.0:
                amount += softness * (band_mean(row, stride, &window, band) - amount)
            amounts[line] += height * amount

    cdef double opening(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double speed = INFINITY
        for k in range(self.first, self.end):
            if self.emits(k):
                speed = min(speed, self.kinematics[k].opening)
        return speed

    cdef Py_ssize_t most_proposals(self) noexcept nogil:
        cdef Py_ssize_t k, size = 0
        for k in range(self.first, self.end):
            if self.emits(k):
                size += 20 + <Py_ssize_t> (
                    log(FASTEST / SLOWEST) / log(1 + self.tables.emitters[k].rung)
                )
        return size

    cdef void propose(self, Py_ssize_t k, double limit, Nodes speeds) noexcept nogil:
        """Speeds that crowd above the threshold, and then a ladder."""
        cdef double rung = self.tables.emitters[k].rung, excess = FIRST_EXCESS
        cdef double speed = max(self.kinematics[k].opening, SLOWEST)
        cdef double all_open = self.opening_of(k, self.tables.emitters[k].end_line - 1)
        while excess < rung and speed * (1 + excess) < min(limit, FASTEST):
            speeds.add(speed * (1 + excess), speed * excess / GROWTH)
            excess *= GROWTH * GROWTH if excess < rung / 1000 else GROWTH
        while speed * (1 + rung) < min(limit, FASTEST):
            speed *= 1 + rung
            speeds.add(speed, speed * rung)
            if speed > all_open:
                rung = max(min(rung * WIDENING, WIDEST), rung)
        if speed < FASTEST < limit:
            speeds.add(FASTEST, 0.0)

    def slowest(self, point):
        """Take this particle. Return the speed in km/s below which it gives nothing."""
        self.take(point)
        self.set_particle(point["mass"], point["fn_fp"])
        return self.opening()

    def amounts(self, const double[::1] speeds, const double[::1] drops):
        """Those of the first emitter's lines, for a sum of steps."""
        cdef Py_ssize_t j, k = self.first
        cdef Emitter emitter = self.tables.emitters[k]
        found = np.zeros(emitter.end_line - emitter.first_line + 1)
        cdef double[::1] out = found
        for j in range(min(speeds.shape[0], drops.shape[0]) if self.emits(k) else 0):
            if speeds[j] > 0.0:
                self.add(k, speeds[j], drops[j], &out[0])
        return found[:out.shape[0] - 1] * self.kinematics[k].strength
