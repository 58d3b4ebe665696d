/* Whole passes over dense data with few columns, where a call per row would cost more than the
 * row itself, and where BLAS is slow. */
#ifndef PD_THIN_OPS_H
#define PD_THIN_OPS_H

#include "rows/row_ops.h"

enum { PD_THIN = 40, PD_BATCH = 4 }; /* rows have at most PD_THIN entries, the intercept included */

typedef struct {
    void (*multiply)(const RowView *, const double *, double *, int64_t, int64_t);
    void (*accumulate)(const RowView *, const double *, double *, int64_t, int64_t);
    void (*half_gram)(const RowView *, const int64_t *, const double *, int64_t, double *);
} ThinOps;

PD_INLINE void pd_multiply(const RowView *X, const double *w, double *PD_RESTRICT out,
                           int64_t start, int64_t stop, int layout) {
    const double intercept = X->constant * w[X->p];
    for (int64_t i = start; i < stop; i++) out[i] = pd_dot(X, i, w, layout) + intercept;
}

PD_INLINE void pd_accumulate(const RowView *X, const double *weights, double *PD_RESTRICT out,
                             int64_t start, int64_t stop, int layout) {
    double total = 0;
    for (int64_t i = start; i < stop; i++) {
        if (weights[i] == 0) continue;
        pd_axpy(X, i, weights[i], 0, out, layout);
        total += weights[i];
    }
    out[X->p] += X->constant * total;
}

/* Add A to `out`, where A + A' is the weighted sum of the listed rows' outer products. */
PD_INLINE void pd_half_gram(const RowView *X, const int64_t *rows, const double *weights,
                            int64_t count, double *out, int layout) {
    const int64_t size = X->p + 1;
    double x[PD_BATCH][PD_THIN] = {{0}}, sums[PD_THIN][PD_THIN] = {{0}}, w[PD_BATCH];
    for (int64_t first = 0; first < count; first += PD_BATCH) {
        for (int r = 0; r < PD_BATCH; r++) {
            w[r] = first + r < count ? weights[first + r] : 0;
            if (first + r < count) pd_unpack(X, rows[first + r], x[r], 0, layout);
            x[r][X->p] = X->constant;
        }
        for (int64_t a = 0; a < size; a++) {
            const double s0 = w[0] * x[0][a], s1 = w[1] * x[1][a];
            const double s2 = w[2] * x[2][a], s3 = w[3] * x[3][a];
            for (int64_t b = 0; b <= a; b += 4) {
                PD_SIMD for (int l = 0; l < 4; l++)
                    sums[a][b + l] += (s0 * x[0][b + l] + s1 * x[1][b + l]) +
                                      (s2 * x[2][b + l] + s3 * x[3][b + l]);
            }
        }
    }
    for (int64_t a = 0; a < size; a++)
        for (int64_t b = 0; b <= a; b++) out[a * size + b] += b < a ? sums[a][b] : sums[a][b] / 2;
}

#define PD_STAMP_THIN(isa, attribute, L)                                                          \
    attribute static void multiply_##isa##L(const RowView *X, const double *w, double *out,       \
                                            int64_t start, int64_t stop) {                        \
        RowView view = *X; pd_multiply(&view, w, out, start, stop, L); }                          \
    attribute static void accumulate_##isa##L(const RowView *X, const double *weights,            \
                                              double *out, int64_t start, int64_t stop) {         \
        RowView view = *X; pd_accumulate(&view, weights, out, start, stop, L); }                  \
    attribute static void half_gram_##isa##L(const RowView *X, const int64_t *rows,               \
                                             const double *weights, int64_t count, double *out) { \
        RowView view = *X; pd_half_gram(&view, rows, weights, count, out, L); }                   \
    static const ThinOps thin_##isa##L = {multiply_##isa##L, accumulate_##isa##L,                 \
                                          half_gram_##isa##L};

#define PD_THIN_CASE(isa, attribute, L) case L: return &thin_##isa##L;

PD_DENSE(PD_STAMP_THIN, base, )
#ifdef PD_X86
PD_DENSE(PD_STAMP_THIN, avx2_, PD_AVX2)
#endif

/* NULL unless the rows are dense and short. */
static const ThinOps *pd_select_thin(int layout, int instruction_set, int64_t p) {
    if (p >= PD_THIN) return 0;
#ifdef PD_X86
    if (instruction_set >= 1) switch (layout) { PD_DENSE(PD_THIN_CASE, avx2_, ) }
#endif
    switch (layout) { PD_DENSE(PD_THIN_CASE, base, ) }
    return 0;
}

#endif
