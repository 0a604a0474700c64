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

FOR_EACH_CPU double long_dot(const double *a, const double *b, Py_ssize_t size)
{
    double lane[LANES] = {0.0}, rest = 0.0;
    Py_ssize_t i = 0;
    for (; i + LANES <= size; i += LANES)
        for (int j = 0; j < LANES; j++)
            lane[j] += a[i + j] * b[i + j];
    for (; i < size; i++)
        rest += a[i] * b[i];
    return ((lane[0] + lane[4]) + (lane[1] + lane[5]))
         + ((lane[2] + lane[6]) + (lane[3] + lane[7])) + rest;
}

FOR_EACH_CPU void long_add_scaled(
    double *__restrict out, double factor, const double *a, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] += factor * a[i];
}

FOR_EACH_CPU void long_add_between(
    double *__restrict out, double factor, const double *a, const double *b,
    double share, Py_ssize_t size)
{
    for (Py_ssize_t i = 0; i < size; i++)
        out[i] += factor * (a[i] + share * (b[i] - a[i]));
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
