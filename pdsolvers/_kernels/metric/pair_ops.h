/* Loops over pairs of rows, compiled for each instruction set and chosen at run time. */
#ifndef PD_PAIR_OPS_H
#define PD_PAIR_OPS_H

#include "common/platform.h"

#define PD_PAIR_ARGUMENTS \
    const double *rows, int64_t d, const int64_t *pairs, int64_t count, const double *in, double *out

PD_INLINE void pd_distances(PD_PAIR_ARGUMENTS) {
    for (int64_t pair = 0; pair < count; pair++) {
        const int64_t u = pairs[2 * pair] * d, v = pairs[2 * pair + 1] * d;
        double a = 0;
        #pragma omp simd reduction(+ : a)
        for (int64_t k = 0; k < d; k++) {
            a += (rows[u + k] - rows[v + k]) * (in[u + k] - in[v + k]);
        }
        out[pair] = a;
    }
}

PD_INLINE void pd_laplacian(PD_PAIR_ARGUMENTS) {
    for (int64_t pair = 0; pair < count; pair++) {
        const int64_t u = pairs[2 * pair] * d, v = pairs[2 * pair + 1] * d;
        const double weight = in[pair];
        if (weight == 0) continue;
        PD_SIMD for (int64_t k = 0; k < d; k++) {
            const double step = weight * (rows[u + k] - rows[v + k]);
            out[u + k] += step;
            out[v + k] -= step;
        }
    }
}

#define PD_PAIR_CALL(loop) loop(rows, d, pairs, count, in, out)
#ifdef PD_X86
#define PD_PAIR_DISPATCH(loop)                                                       \
    PD_AVX2 static void loop##_avx2(PD_PAIR_ARGUMENTS) { PD_PAIR_CALL(loop); }       \
    PD_AVX512 static void loop##_avx512(PD_PAIR_ARGUMENTS) { PD_PAIR_CALL(loop); }   \
    static void loop##_best(PD_PAIR_ARGUMENTS) {                                     \
        const int isa = d < 16 ? 0 : pd_instruction_set();                           \
        if (isa == 2) PD_PAIR_CALL(loop##_avx512);                                   \
        else if (isa == 1) PD_PAIR_CALL(loop##_avx2);                                \
        else PD_PAIR_CALL(loop);                                                     \
    }
#else
#define PD_PAIR_DISPATCH(loop) \
    static void loop##_best(PD_PAIR_ARGUMENTS) { PD_PAIR_CALL(loop); }
#endif

PD_PAIR_DISPATCH(pd_distances)
PD_PAIR_DISPATCH(pd_laplacian)

#endif
