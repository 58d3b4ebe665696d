/* exp and log over arrays, in place, to about one unit of rounding. They have no branch, so the
 * compiler runs them in vector lanes, several times faster than the C library's. */
#ifndef PD_ELEMENTARY_H
#define PD_ELEMENTARY_H

#include <string.h>

#include "common/platform.h"

#define PD_LN2_HIGH 0x1.62e42fee00000p-1 /* its products with an exponent are exact */
#define PD_LN2_LOW 0x1.a39ef35793c76p-33
#define PD_ROUNDER 0x1.8p52 /* added to a small number, leaves the nearest integer in the low bits */

PD_INLINE uint64_t pd_bits(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }
PD_INLINE double pd_double(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }

/* For x <= 700. Below -700 it stays at exp(-700). */
PD_INLINE double pd_exp(double x) {
    x = x < -700 ? -700 : x;
    const double rounded = x * 0x1.71547652b82fep0 + PD_ROUNDER, k = rounded - PD_ROUNDER;
    const double r = (x - k * PD_LN2_HIGH) - k * PD_LN2_LOW, s = r * r;
    /* Taylor's series, in two halves that do not wait for each other. */
    const double even = 1 / 2. + s * (1 / 24. + s * (1 / 720. + s * (1 / 40320. +
        s * (1 / 3628800. + s * (1 / 479001600.)))));
    const double odd = 1 / 6. + s * (1 / 120. + s * (1 / 5040. + s * (1 / 362880. +
        s * (1 / 39916800. + s * (1 / 6227020800.)))));
    return (1 + (r + s * (even + r * odd))) * pd_double((pd_bits(rounded) + 1023) << 52);
}

/* log(base + x) for a base of 0 or 1. Below 1e-300 it stays at log(1e-300). */
PD_INLINE double pd_log(double base, double x) {
    const double sum = base + x < 1e-300 ? 1e-300 : base + x;
    /* sum = 2^k m, with m within a factor of the root of two from 1. */
    const uint64_t exponent = (pd_bits(sum) + (pd_bits(1.0) - pd_bits(0x1.6a09e667f3bcdp-1))) >> 52;
    const double k = pd_double(pd_bits(PD_ROUNDER) + exponent) - (PD_ROUNDER + 1023);
    const double m = pd_double(pd_bits(sum) - ((exponent - 1023) << 52));
    const double f = k == 0 && base != 0 ? x : m - 1; /* x has the digits that the sum lost */
    const double t = f / (2 + f), s = t * t, q = s * s;
    /* log(1 + f) = 2 artanh(t) */
    const double even = 2 / 3. + q * (2 / 7. + q * (2 / 11. + q * (2 / 15. + q * (2 / 19.))));
    const double odd = 2 / 5. + q * (2 / 9. + q * (2 / 13. + q * (2 / 17. + q * (2 / 21.))));
    return k * PD_LN2_HIGH + (f - (t * (f - s * (even + s * odd)) - k * PD_LN2_LOW));
}

#define PD_STAMP_ELEMENTARY(isa, attribute)                                               \
    attribute static void exp_##isa(double *x, int64_t count) {                           \
        PD_SIMD for (int64_t i = 0; i < count; i++) x[i] = pd_exp(x[i]); }                \
    attribute static void log_##isa(double base, double *x, int64_t count) {              \
        PD_SIMD for (int64_t i = 0; i < count; i++) x[i] = pd_log(base, x[i]); }

PD_EVERY_WIDTH(PD_STAMP_ELEMENTARY)

static inline void pd_exp_each(double *x, int64_t count) { PD_FITTING(exp, count)(x, count); }
static inline void pd_log_each(double base, double *x, int64_t count) {
    PD_FITTING(log, count)(base, x, count);
}

#endif
