/* Sweeps over an upper triangular matrix that is stored by rows. Each takes four rows at a time,
   since a row is too short to pay for a call of the BLAS. */
#ifndef PD_FACTOR_OPS_H
#define PD_FACTOR_OPS_H

#include <math.h>

#include "common/platform.h"

#define PD_ROWS(count) for (int i = 0; i < (count); i++)
#define PD_ENTRY(i, k) upper[(int64_t)(i) * stride + (k)]

/* In the next functions, `upper` and `x` begin at the diagonal of the first of 1 or 4 rows. */

PD_INLINE void pd_forward_rows(const double *upper, int stride, int count, int width, double *x) {
    double p[4];
    PD_ROWS(count) {
        p[i] = x[i] *= 1 / PD_ENTRY(i, i);
        for (int k = i + 1; k < count; k++) x[k] -= p[i] * PD_ENTRY(i, k);
    }
    PD_SIMD for (int k = count; k < width; k++) {
        double rest = x[k];
        PD_ROWS(count) rest -= p[i] * PD_ENTRY(i, k);
        x[k] = rest;
    }
}

PD_INLINE void pd_backward_rows(const double *upper, int stride, int count, int width, double *x) {
    double a = 0, b = 0, c = 0, d = 0;
    PD_SIMD_SUM(a, b, c, d) for (int k = count; k < width; k++) {
        a += PD_ENTRY(0, k) * x[k];
        if (count == 1) continue;
        b += PD_ENTRY(1, k) * x[k], c += PD_ENTRY(2, k) * x[k], d += PD_ENTRY(3, k) * x[k];
    }
    double sums[4] = {a, b, c, d};
    for (int i = count - 1; i >= 0; i--) {
        double rest = x[i] - sums[i];
        for (int k = count - 1; k > i; k--) rest -= PD_ENTRY(i, k) * x[k];
        x[i] = rest * (1 / PD_ENTRY(i, i));
    }
}

/* An update is a Givens rotation, and a downdate a hyperbolic one in its stable, mixed form. */
#define PD_ROTATE(i, k, vector)                                                   \
    do {                                                                          \
        double entry = PD_ENTRY(i, k), after = vector - p[i] * entry;             \
        PD_ENTRY(i, k) = own[i] * entry + other[i] * (sign > 0 ? vector : after); \
        vector = after;                                                           \
    } while (0)

/* `ratio` is the new determinant over the old one, for the rows so far. */
PD_INLINE double pd_modify_rows(
    double *upper, int stride, int count, int width, double *x, int sign, double ratio
) {
    double p[4], own[4], other[4];
    PD_ROWS(count) {
        p[i] = x[i] * (1 / PD_ENTRY(i, i));
        double next = ratio + sign * p[i] * p[i], scale = 1 / sqrt(ratio * next);
        own[i] = (sign > 0 ? ratio : next) * scale, other[i] = sign * p[i] * scale, ratio = next;
        for (int k = i; k < count; k++) PD_ROTATE(i, k, x[k]);
    }
    PD_SIMD for (int k = count; k < width; k++) {
        double rest = x[k];
        PD_ROWS(count) PD_ROTATE(i, k, rest);
        x[k] = rest;
    }
    return ratio;
}

/* Call `rows` from the top, at first on single rows, so that later widths are multiples of 4. */
#define PD_DOWNWARDS(rows)                                                \
    for (; order % 4; order--, upper += stride + 1, x++) rows(1);         \
    for (; order; order -= 4, upper += 4 * (stride + 1), x += 4) rows(4)

#define PD_FORWARD(count) pd_forward_rows(upper, stride, count, order, x)
#define PD_UPDATE(count) ratio = pd_modify_rows(upper, stride, count, order, x, 1, ratio)
#define PD_DOWNDATE(count) ratio = pd_modify_rows(upper, stride, count, order, x, -1, ratio)
#define PD_BACKWARD(count, r) pd_backward_rows(&PD_ENTRY(r, r), stride, count, order - r, x + r)
#define PD_SWEEP_ARGUMENTS double *upper, int stride, int order, double *x

#define PD_STAMP_SWEEPS(isa, attribute)                                     \
    attribute static void forward_##isa(PD_SWEEP_ARGUMENTS) {               \
        PD_DOWNWARDS(PD_FORWARD);                                           \
    }                                                                       \
    attribute static void backward_##isa(PD_SWEEP_ARGUMENTS) {              \
        for (int r = order - 4; r >= 0; r -= 4) PD_BACKWARD(4, r);          \
        for (int r = order % 4 - 1; r >= 0; r--) PD_BACKWARD(1, r);         \
    }                                                                       \
    attribute static double modify_##isa(PD_SWEEP_ARGUMENTS, int sign) {    \
        double ratio = 1;                                                   \
        if (sign > 0) { PD_DOWNWARDS(PD_UPDATE); }                          \
        else { PD_DOWNWARDS(PD_DOWNDATE); }                                 \
        return ratio;                                                       \
    }

PD_EVERY_WIDTH(PD_STAMP_SWEEPS)

/* Solve with the transpose, and with the matrix itself. */
static inline void pd_forward(PD_SWEEP_ARGUMENTS) {
    PD_FITTING(forward, order)(upper, stride, order, x);
}
static inline void pd_backward(PD_SWEEP_ARGUMENTS) {
    PD_FITTING(backward, order)(upper, stride, order, x);
}

/* Add `sign` times x x' to the factored matrix. Return the ratio of its determinants; unless that
   is positive and finite, the factor is lost. */
static inline double pd_modify(PD_SWEEP_ARGUMENTS, int sign) {
    return PD_FITTING(modify, order)(upper, stride, order, x, sign);
}

#endif
