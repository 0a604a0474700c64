/* The few loops that are worth vector instructions.
 *
 * Where the platform can, each is built twice, and the loader picks the AVX2 version on
 * a CPU that has it. Sums are split into lanes by hand and nothing is fused, so both
 * versions give the same bits, and a toy does not depend on the node that fits it.
 */
#ifndef DDHALO_VECTORS_H
#define DDHALO_VECTORS_H

#include <Python.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_CPU __attribute__((target_clones("avx2", "default"), unused)) static
#else
#define FOR_EACH_CPU static inline
#endif

/* Two AVX2 registers. On fewer elements than this, a call costs more than it saves. */
#define LANES 8
/* Into a table over speeds, for one stream: two for each time of the year. */
#define MOST_LOOKS 64

/* Four values at once, as far as the compiler knows how. */
#ifdef __GNUC__
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long QuadMask __attribute__((vector_size(32)));
#define QUAD 4
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#define INLINED static inline __attribute__((always_inline))
#define AT_LEAST(x, least) \
    (Quad) (((QuadMask) (x) & (x > least)) | ((QuadMask) (least) & ~(x > least)))
#else
typedef double Quad;
#define QUAD 1
#define prefetch(address) ((void) (address))
#define INLINED static inline
#define AT_LEAST(x, least) (x > least ? x : least)
#endif
#define QUAD_AT(address) (*(const Quad *) (address))

/* It is always inlined, so that it takes on its caller's instruction set. */
INLINED double lanes_dot(const double *a, const double *b, Py_ssize_t size)
{
    const Quad zero = {0.0};
    Quad one[4 / QUAD] = {zero}, two[4 / QUAD] = {zero};
    double lanes[4], rest = 0.0;
    Py_ssize_t i = 0;
    for (; i + LANES <= size; i += LANES)
        for (int j = 0; j < 4; j += QUAD) {
            one[j / QUAD] += QUAD_AT(a + i + j) * QUAD_AT(b + i + j);
            two[j / QUAD] += QUAD_AT(a + i + j + 4) * QUAD_AT(b + i + j + 4);
        }
    for (int j = 0; j < 4; j += QUAD) {
        if (i + 4 <= size)
            one[j / QUAD] += QUAD_AT(a + i + j) * QUAD_AT(b + i + j);
        one[j / QUAD] += two[j / QUAD];
    }
    for (i = size - size % 4; i < size; i++)
        rest += a[i] * b[i];
    memcpy(lanes, one, sizeof lanes);
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + rest;
}

FOR_EACH_CPU double long_dot(const double *a, const double *b, Py_ssize_t size)
{
    return lanes_dot(a, b, size);
}

FOR_EACH_CPU void dots(
    double *out, const double *matrix, Py_ssize_t stride, const Py_ssize_t *rows,
    Py_ssize_t n_rows, const double *b, Py_ssize_t size)
{
    for (Py_ssize_t j = 0; j < n_rows; j++)
        out[j] = lanes_dot(matrix + (rows ? rows[j] : j) * stride, b, size);
}

FOR_EACH_CPU void long_add_scaled(
    double *__restrict out, double factor, const double *a, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] += factor * a[i];
}

/* Short rows are summed in registers, and of long ones those with no factor are skipped. */
FOR_EACH_CPU void add_rows(
    double *out, const double *factors, Py_ssize_t n_rows, const double *matrix,
    Py_ssize_t size)
{
    const Py_ssize_t whole = size < 8 * LANES ? size - size % 4 : 0;
    for (Py_ssize_t j = 0; j < whole; j += QUAD) {
        Quad sums[4] = {{0.0}, {0.0}, {0.0}, {0.0}};
        Py_ssize_t i = 0;
        for (; i + 4 <= n_rows; i += 4)
            for (int k = 0; k < 4; k++)
                sums[k] += factors[i + k] * QUAD_AT(matrix + (i + k) * size + j);
        for (; i < n_rows; i++)
            sums[0] += factors[i] * QUAD_AT(matrix + i * size + j);
        *(Quad *) (out + j) += (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    for (Py_ssize_t j = whole; j < size && size < 8 * LANES; j++) {
        double sums[4] = {0.0};
        for (Py_ssize_t i = 0; i + 4 <= n_rows; i += 4)
            for (int k = 0; k < 4; k++)
                sums[k] += factors[i + k] * matrix[(i + k) * size + j];
        for (Py_ssize_t i = n_rows - n_rows % 4; i < n_rows; i++)
            sums[0] += factors[i] * matrix[i * size + j];
        out[j] += (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    for (Py_ssize_t i = 0; i < n_rows && size >= 8 * LANES; i++)
        if (factors[i])
            long_add_scaled(out, factors[i], matrix + i * size, size);
}

FOR_EACH_CPU void long_add_between(
    double *__restrict out, double factor, const double *a, const double *b,
    double share, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] += factor * (a[i] + share * (b[i] - a[i]));
}

/* A table of running sums, for rows of at most LANES values. Each block holds the 17 edges
 * of 16 cells for each isotope. Whole lanes are read, so it ends with LANES spare values. */
typedef struct {
    const double *values;
    Py_ssize_t width, n_isotopes, n_cells;
} NarrowTable;

static inline const double *edge_below(
    NarrowTable table, Py_ssize_t isotope, double place, double *share)
{
    place = place < table.n_cells ? place : table.n_cells;
    Py_ssize_t cell = (Py_ssize_t) place;
    cell = cell < table.n_cells ? cell : table.n_cells - 1;
    *share = place - cell;
    Py_ssize_t edge = ((cell >> 4) * table.n_isotopes + isotope) * 17 + (cell & 15);
    return table.values + edge * table.width;
}

#define BETWEEN(edge, share) \
    (QUAD_AT(edge) + share * (QUAD_AT(edge + table.width) - QUAD_AT(edge)))

/* The loops over isotopes do not branch, so the processor can wait for many at once. */
FOR_EACH_CPU void add_narrow(
    double *out, const NarrowTable *narrow, const double *places, const double *factors)
{
    const NarrowTable table = *narrow;
    double share, sums[LANES];
    for (Py_ssize_t j = 0; j < table.width; j += 2 * QUAD) {
        Quad one = {0.0}, two = {0.0};
        for (Py_ssize_t i = 0; i < table.n_isotopes; i++) {
            const double *edge = edge_below(table, i, places[i], &share) + j;
            one += factors[i] * BETWEEN(edge, share);
            two += factors[i] * BETWEEN(edge + QUAD, share);
        }
        *(Quad *) (sums + j) = one;
        *(Quad *) (sums + j + QUAD) = two;
    }
    for (Py_ssize_t j = 0; j < table.width; j++)
        out[j] += sums[j];
}

FOR_EACH_CPU void add_narrow_spans(
    double *out, const NarrowTable *narrow, const double *lows, const double *highs,
    const double *factors, double least)
{
    const NarrowTable table = *narrow;
    const Quad zero = {0.0}, floor = zero + least;
    double low, high, sums[LANES];
    for (Py_ssize_t j = 0; j < table.width; j += 2 * QUAD) {
        Quad one = zero, two = zero, span;
        for (Py_ssize_t i = 0; i < table.n_isotopes; i++) {
            const double *first = edge_below(table, i, lows[i], &low) + j;
            const double *last = edge_below(table, i, highs[i], &high) + j;
            span = factors[i] * (BETWEEN(last, high) - BETWEEN(first, low));
            one += AT_LEAST(span, floor);
            span = factors[i] * (BETWEEN(last + QUAD, high) - BETWEEN(first + QUAD, low));
            two += AT_LEAST(span, floor);
        }
        *(Quad *) (sums + j) = one;
        *(Quad *) (sums + j + QUAD) = two;
    }
    for (Py_ssize_t j = 0; j < table.width; j++)
        out[j] += sums[j];
}

/* Even and odd looks have their own sums, so that neither waits for the other. */
FOR_EACH_CPU void sum_fours(
    double *out, const double *fours, const double *places, const double *weights,
    Py_ssize_t size)
{
    const struct { Py_ssize_t width; } table = {4};
    /* As ints and in a loop of their own, four places are split at once. */
    int rows[MOST_LOOKS];
    double shares[MOST_LOOKS];
    for (Py_ssize_t i = 0; i < size; i++) {
        rows[i] = (int) places[i];
        shares[i] = places[i] - rows[i];
    }
    for (int j = 0; j < 4; j += QUAD) {
        Quad sums[2] = {{0.0}, {0.0}};
        for (Py_ssize_t pair = 0; pair < size; pair += 2)
            for (int odd = 0; odd < 2; odd++) {
                const Py_ssize_t i = pair + odd;
                const double *edge = fours + 4 * (Py_ssize_t) rows[i] + j;
                sums[odd] += QUAD_AT(weights + 4 * i + j) * BETWEEN(edge, shares[i]);
            }
        *(Quad *) (out + j) = sums[0] + sums[1];
    }
}

FOR_EACH_CPU void sum_looks(
    double *out, const double *values, Py_ssize_t width, const double *places,
    const double *weights, Py_ssize_t n_looks)
{
    const struct { Py_ssize_t width; } table = {width};
    const double *edges[MOST_LOOKS];
    double shares[MOST_LOOKS];
    for (Py_ssize_t i = 0; i < n_looks; i++) {
        Py_ssize_t row = (Py_ssize_t) places[i];
        edges[i] = values + row * width, shares[i] = places[i] - row;
    }
    for (Py_ssize_t j = 0; j < width; j += QUAD) {
        Quad means = {0.0}, waves = {0.0};
        for (Py_ssize_t i = 0; i < n_looks; i++) {
            const Quad look = BETWEEN(edges[i] + j, shares[i]);
            means += weights[4 * i] * look;
            waves += weights[4 * i + 2] * look;
        }
        *(Quad *) (out + j) = means;
        *(Quad *) (out + width + 4 + j) = waves;
    }
}

FOR_EACH_CPU void times_fours(
    double *out, const double *matrix, Py_ssize_t n_rows, const double *fours,
    Py_ssize_t size)
{
    for (Py_ssize_t row = 0; row < n_rows; row += 4)
        for (int j = 0; j < 4; j += QUAD) {
            Quad sums[4] = {{0.0}, {0.0}, {0.0}, {0.0}};
            for (Py_ssize_t i = 0; i < size; i++)
                for (int k = 0; k < 4; k++)
                    sums[k] += matrix[(row + k) * size + i] * QUAD_AT(fours + 4 * i + j);
            for (int k = 0; k < 4; k++)
                *(Quad *) (out + 4 * (row + k) + j) = sums[k];
        }
}

FOR_EACH_CPU void roots_of_line(
    double *__restrict out, double level, double slope, const double *x, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] = sqrt(level + slope * x[i]);
}

typedef struct {
    double momentum, twice_mass, splitting, least, most, per_unit;
} Window;

FOR_EACH_CPU void window_ends(
    double *__restrict lows, double *__restrict highs, const Window *given,
    const double *omegas, Py_ssize_t size)
{
    const Window window = *given;
    for (Py_ssize_t i = 0; i < size; i++) {
        double product = window.twice_mass * (omegas[i] + window.splitting);
        double square = window.momentum * window.momentum - product;
        double high = window.momentum + sqrt(square > 0.0 ? square : 0.0);
        double low = fabs(product) / high;
        lows[i] = (low > window.least ? low : window.least) * window.per_unit;
        highs[i] = (high < window.most ? high : window.most) * window.per_unit;
    }
}

FOR_EACH_CPU void mix_three(
    double *__restrict out, const double *three, Py_ssize_t stride,
    const double *weights, double noise, Py_ssize_t size)
{
    const double x = weights[0], y = weights[1], z = weights[2];
    for (Py_ssize_t i = 0; i < size; i++) {
        double a = x * three[i], b = y * three[stride + i];
        double c = z * three[2 * stride + i];
        double sum = a + b + c;
        out[i] = fabs(sum) > noise * (fabs(a) + fabs(b) + fabs(c)) ? sum : 0.0;
    }
}

FOR_EACH_CPU void multiply(
    double *__restrict out, const double *a, const double *b, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] = a[i] * b[i];
}

static inline void raise_to(double *__restrict out, const double *least, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] = out[i] > least[i] ? out[i] : least[i];
}

FOR_EACH_CPU double weighted_rise(
    const double *high, const double *low, double share, const double *weights,
    const double *costs, double price, Py_ssize_t size)
{
    const Quad zero = {0.0};
    Quad lane[4 / QUAD] = {zero};
    double lanes[4], rest = 0.0;
    Py_ssize_t i = 0;
    for (; i + 4 <= size; i += 4)
        for (int j = 0; j < 4 / QUAD; j++) {
            const Py_ssize_t at = i + j * QUAD;
            Quad net = QUAD_AT(weights + at) - price * QUAD_AT(costs + at);
            lane[j] += AT_LEAST(net, zero) * (QUAD_AT(high + at) - share * QUAD_AT(low + at));
        }
    for (; i < size; i++) {
        double net = weights[i] - price * costs[i];
        rest += (net > 0.0 ? net : 0.0) * (high[i] - share * low[i]);
    }
    memcpy(lanes, lane, sizeof lanes);
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]) + rest;
}

static inline double total(const double *a, Py_ssize_t size)
{
    double lane[LANES] = {0.0}, sum = 0.0;
    Py_ssize_t i = 0;
    for (; i + LANES <= size; i += LANES)
        for (int j = 0; j < LANES; j++)
            lane[j] += a[i + j];
    for (; i < size; i++)
        sum += a[i];
    for (int j = 0; j < LANES; j++)
        sum += lane[j];
    return sum;
}

static inline double dot(const double *a, const double *b, Py_ssize_t size)
{
    double total = 0.0;
    if (size >= LANES)
        return long_dot(a, b, size);
    for (Py_ssize_t i = 0; i < size; i++)
        total += a[i] * b[i];
    return total;
}

static inline void add_scaled(
    double *out, double factor, const double *a, Py_ssize_t size)
{
    if (size >= LANES)
        long_add_scaled(out, factor, a, size);
    else
        for (Py_ssize_t i = 0; i < size; i++)
            out[i] += factor * a[i];
}

static inline void add_between(
    double *out, double factor, const double *a, const double *b, double share,
    Py_ssize_t size)
{
    if (size >= LANES)
        long_add_between(out, factor, a, b, share, size);
    else
        for (Py_ssize_t i = 0; i < size; i++)
            out[i] += factor * (a[i] + share * (b[i] - a[i]));
}

#endif
