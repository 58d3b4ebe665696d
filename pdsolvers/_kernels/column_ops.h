/* Operations on one column of a data matrix, dense or sparse, against vectors of length n. */
#ifndef PD_COLUMN_OPS_H
#define PD_COLUMN_OPS_H

#include "platform.h"

typedef struct {
    const double *values;
    const int32_t *rows; /* NULL if it is dense */
    int64_t count;
} Column;

typedef struct {
    double (*dot)(Column, const double *);
    double (*shifted_dot)(Column, const double *, const double *, const double *);
    double (*square)(Column, const double *);
    void (*add)(Column, double, double *);
    void (*add_scaled)(Column, double, const double *, double *);
} ColumnOps;

/* Sum TERM(entry, row) in separate lanes, which the compiler may not do on its own. */
#define PD_COLUMN_SUM(TERM)                                                            \
    const double *x = c.values;                                                        \
    double lanes[4] = {0}, rest = 0;                                                   \
    int64_t k = 0;                                                                     \
    if (c.rows) {                                                                      \
        double s0 = 0, s1 = 0, s2 = 0;                                                 \
        for (; k + 4 <= c.count; k += 4) {                                             \
            s0 += TERM(x[k], c.rows[k]), s1 += TERM(x[k + 1], c.rows[k + 1]);          \
            s2 += TERM(x[k + 2], c.rows[k + 2]), rest += TERM(x[k + 3], c.rows[k + 3]);\
        }                                                                              \
        for (; k < c.count; k++) rest += TERM(x[k], c.rows[k]);                        \
        return (s0 + s1) + (s2 + rest);                                                \
    }                                                                                  \
    if (c.count >= 96) {                                                               \
        double wide[16] = {0};                                                         \
        for (; k + 16 <= c.count; k += 16) {                                           \
            PD_SIMD for (int l = 0; l < 16; l++) wide[l] += TERM(x[k + l], k + l);     \
        }                                                                              \
        for (int l = 0; l < 4; l++)                                                    \
            lanes[l] = (wide[l] + wide[l + 4]) + (wide[l + 8] + wide[l + 12]);         \
    }                                                                                  \
    for (; k + 4 <= c.count; k += 4) {                                                 \
        PD_SIMD for (int l = 0; l < 4; l++) lanes[l] += TERM(x[k + l], k + l);         \
    }                                                                                  \
    for (; k < c.count; k++) rest += TERM(x[k], k);                                    \
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + rest

#define PD_COLUMN_ADD(TERM)                                                            \
    const double *x = c.values;                                                        \
    if (c.rows) {                                                                      \
        PD_UNROLL for (int64_t k = 0; k < c.count; k++)                                \
            out[c.rows[k]] += TERM(x[k], c.rows[k]);                                   \
    } else {                                                                           \
        PD_SIMD for (int64_t k = 0; k < c.count; k++) out[k] += TERM(x[k], k);         \
    }

#define PD_TIMES(x, i) ((x) * a[i])
#define PD_TIMES_SHIFTED(x, i) ((x) * (a[i] - b[i] * shift[i]))
#define PD_SQUARED(x, i) ((x) * (x) * a[i])
#define PD_MULTIPLE(x, i) (factor * (x))
#define PD_SCALED_MULTIPLE(x, i) (factor * (x) * a[i])

#define PD_STAMP_COLUMN(isa, attribute)                                                          \
    attribute static double column_dot_##isa(Column c, const double *a) {                        \
        PD_COLUMN_SUM(PD_TIMES); }                                                               \
    attribute static double column_shifted_dot_##isa(Column c, const double *a, const double *b, \
                                                     const double *shift) {                      \
        PD_COLUMN_SUM(PD_TIMES_SHIFTED); }                                                       \
    attribute static double column_square_##isa(Column c, const double *a) {                     \
        PD_COLUMN_SUM(PD_SQUARED); }                                                             \
    attribute static void column_add_##isa(Column c, double factor, double *PD_RESTRICT out) {   \
        PD_COLUMN_ADD(PD_MULTIPLE) }                                                             \
    attribute static void column_add_scaled_##isa(Column c, double factor, const double *a,      \
                                                  double *PD_RESTRICT out) {                     \
        PD_COLUMN_ADD(PD_SCALED_MULTIPLE) }                                                      \
    static const ColumnOps column_ops_##isa = {                                                  \
        column_dot_##isa, column_shifted_dot_##isa, column_square_##isa, column_add_##isa,       \
        column_add_scaled_##isa};

PD_STAMP_COLUMN(base, )
#ifdef PD_X86
PD_STAMP_COLUMN(avx2, PD_AVX2)
#endif

static inline const ColumnOps *pd_select_column_ops(void) {
#ifdef PD_X86
    if (pd_vector_level() >= 1) return &column_ops_avx2;
#endif
    return &column_ops_base;
}

#endif
