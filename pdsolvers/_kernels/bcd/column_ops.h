/* Operations on one column of a data matrix, dense or sparse, against vectors of length n. */
#ifndef PD_COLUMN_OPS_H
#define PD_COLUMN_OPS_H

#include "common/platform.h"

typedef struct {
    const double *values;
    const int32_t *rows; /* NULL if it is dense */
    int64_t count;
    int indicator;       /* it is sparse, and all its values are one */
} Column;

typedef struct {
    double (*dot)(Column, const double *);
    double (*shifted_dot)(Column, const double *, const double *, const double *);
    double (*square)(Column, const double *);
    void (*add)(Column, double, double *);
    void (*add_scaled)(Column, double, const double *, double *);
    void (*dot_four)(const double *const *, int64_t, const double *, double *);
    void (*add_four)(const double *const *, int64_t, const double *, double *);
} ColumnOps;

#define PD_LANES(s) ((s[0] + s[2]) + (s[1] + s[3]))

#define PD_STORED(k) x[k]
#define PD_ONE(k) 1.0

#define PD_SPARSE_SUM(TERM, X)                                                         \
    double s0 = 0, s1 = 0, s2 = 0;                                                     \
    for (; k + 4 <= c.count; k += 4) {                                                 \
        s0 += TERM(X(k), c.rows[k]), s1 += TERM(X(k + 1), c.rows[k + 1]);              \
        s2 += TERM(X(k + 2), c.rows[k + 2]), rest += TERM(X(k + 3), c.rows[k + 3]);    \
    }                                                                                  \
    for (; k < c.count; k++) rest += TERM(X(k), c.rows[k]);                            \
    return (s0 + s1) + (s2 + rest)

#define PD_SPARSE_ADD(TERM, X) \
    PD_UNROLL for (int64_t k = 0; k < c.count; k++) out[c.rows[k]] += TERM(X(k), c.rows[k])

/* Sum TERM(entry, row) in separate lanes, which the compiler may not do on its own. */
#define PD_COLUMN_SUM(TERM)                                                            \
    const double *x = c.values;                                                        \
    double lanes[4] = {0}, rest = 0;                                                   \
    int64_t k = 0;                                                                     \
    if (c.indicator) { PD_SPARSE_SUM(TERM, PD_ONE); }                                  \
    if (c.rows) { PD_SPARSE_SUM(TERM, PD_STORED); }                                    \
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
    return PD_LANES(lanes) + rest

#define PD_COLUMN_ADD(TERM)                                                            \
    const double *x = c.values;                                                        \
    if (c.indicator) {                                                                 \
        PD_SPARSE_ADD(TERM, PD_ONE);                                                   \
    } else if (c.rows) {                                                               \
        PD_SPARSE_ADD(TERM, PD_STORED);                                                \
    } else {                                                                           \
        PD_SIMD for (int64_t k = 0; k < c.count; k++) out[k] += TERM(x[k], k);         \
    }

/* Four dense columns share the loads of a vector, and stream from memory side by side. */
#define PD_FOUR_COLUMNS const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3]

#define PD_FOUR_TERMS(l, i)                                                            \
    s0[l] += x0[i] * a[i], s1[l] += x1[i] * a[i], s2[l] += x2[i] * a[i], s3[l] += x3[i] * a[i]

#define PD_DOT_FOUR                                                                    \
    PD_FOUR_COLUMNS;                                                                   \
    double s0[4] = {0}, s1[4] = {0}, s2[4] = {0}, s3[4] = {0};                         \
    int64_t i = 0;                                                                     \
    for (; i + 4 <= n; i += 4) {                                                       \
        PD_SIMD for (int l = 0; l < 4; l++) { PD_FOUR_TERMS(l, i + l); }               \
    }                                                                                  \
    double t0 = PD_LANES(s0), t1 = PD_LANES(s1), t2 = PD_LANES(s2), t3 = PD_LANES(s3); \
    for (; i < n; i++)                                                                 \
        t0 += x0[i] * a[i], t1 += x1[i] * a[i], t2 += x2[i] * a[i], t3 += x3[i] * a[i];\
    out[0] = t0, out[1] = t1, out[2] = t2, out[3] = t3

#define PD_ADD_FOUR                                                                    \
    PD_FOUR_COLUMNS;                                                                   \
    const double f0 = a[0], f1 = a[1], f2 = a[2], f3 = a[3];                           \
    PD_SIMD for (int64_t i = 0; i < n; i++)                                            \
        out[i] += (f0 * x0[i] + f1 * x1[i]) + (f2 * x2[i] + f3 * x3[i])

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
    attribute static void column_dot_four_##isa(const double *const *x, int64_t n,               \
                                                const double *a, double *out) { PD_DOT_FOUR; }   \
    attribute static void column_add_four_##isa(const double *const *x, int64_t n,               \
                                                const double *a, double *PD_RESTRICT out) {      \
        PD_ADD_FOUR; }                                                                           \
    static const ColumnOps column_ops_##isa = {                                                  \
        column_dot_##isa, column_shifted_dot_##isa, column_square_##isa, column_add_##isa,       \
        column_add_scaled_##isa, column_dot_four_##isa, column_add_four_##isa};

PD_STAMP_COLUMN(base, )
#ifdef PD_X86
PD_STAMP_COLUMN(avx2, PD_AVX2)
#endif

static inline const ColumnOps *pd_select_column_ops(void) {
#ifdef PD_X86
    if (pd_instruction_set() >= 1) return &column_ops_avx2;
#endif
    return &column_ops_base;
}

#endif
