from ddhalo.physics.scattering cimport Kinematics, Span
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.records cimport ENERGY_PIECE, INVERSE_PIECE, Component, edge_root


cdef class ElasticColumns(Columns):
    cdef double splitting  # keV, which only a subclass sets
    cdef double[::1] elastic, inelastic  # each isotope's kinematics
    cdef double[::1] cells_per_speed  # how far an elastic step reaches for each km/s
    cdef double[::1] coefficients  # on each isotope's rate, for the located step
    cdef double[::1] located  # for each eldest twin: the speed that its places are for

    cdef double* reach(self, Py_ssize_t k, double speed) noexcept nogil
    cdef void locate(self, Component component, double speed) noexcept nogil
    cdef bint weigh(
        self, const Component* component, Py_ssize_t i, double speed, Span roots
    ) noexcept nogil

    cdef inline Kinematics kinematics_of(self, Py_ssize_t i) noexcept nogil:
        return Kinematics(self.elastic[i], self.inelastic[i])


cdef inline double bent(
    const Component* component, Py_ssize_t piece, double place
) noexcept nogil:
    """The place at which a look-up, linear within a cell, gives ∫E or ∫1/E d√E."""
    cdef double n_cells = component.end_cell - component.first_cell
    if piece < ENERGY_PIECE or not 0.0 < place < n_cells:
        return place
    cdef Py_ssize_t cell = <Py_ssize_t> place
    cdef double low = edge_root(component, cell), high = edge_root(component, cell + 1)
    cdef double root = low + (place - cell) * (high - low)
    if piece == INVERSE_PIECE:
        return cell + (place - cell) * high / root if root > 0.0 else place
    return cell + (place - cell) * (
        (low * low + low * root + root * root) / (low * low + low * high + high * high)
    )
