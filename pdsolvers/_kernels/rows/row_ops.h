/* Operations on one row of a data matrix.
 *
 * Each is written once with the layout as a compile-time constant, then stamped out for every
 * layout and instruction set. pd_select_ops picks a table at run time, so a solver's loop
 * needs no branch on the layout and a wheel runs on any processor of its architecture.
 */
#ifndef PD_ROW_OPS_H
#define PD_ROW_OPS_H

#include "rows/row_view.h"

enum { PD_FLOAT32 = 1, PD_SPARSE = 2, PD_INT64 = 4, PD_SHIFTED = 8 };

typedef struct { int64_t start, count; } Span;

PD_INLINE int64_t pd_index(const void *array, int64_t k, int layout) {
    return layout & PD_INT64 ? ((const int64_t *)array)[k] : ((const int32_t *)array)[k];
}

PD_INLINE Span pd_span(const RowView *X, int64_t i, int layout) {
    Span row;
    if (X->subset) i = X->subset[i];
    row.start = layout & PD_SPARSE ? pd_index(X->indptr, i, layout) : i * X->p;
    row.count = layout & PD_SPARSE ? pd_index(X->indptr, i + 1, layout) - row.start : X->p;
    return row;
}

PD_INLINE int64_t pd_column(const RowView *X, Span row, int64_t k, int layout) {
    return layout & PD_SPARSE ? pd_index(X->indices, row.start + k, layout) : k;
}

PD_INLINE double pd_value(const RowView *X, Span row, int64_t k, int layout) {
    double x = layout & PD_FLOAT32 ? ((const float *)X->data)[row.start + k]
                                   : ((const double *)X->data)[row.start + k];
    return layout & PD_SHIFTED ? x - X->offset[pd_column(X, row, k, layout)] : x;
}

#define VALUE(k) pd_value(X, row, k, layout)
#define COLUMN(k) pd_column(X, row, k, layout)

/* Sum TERM(k) over the row. Dense rows keep separate sums in vector lanes, which the compiler
 * may not do on its own. Sparse rows are unrolled: vector gathers are slower. */
#define PD_SUM(TERM)                                                                   \
    Span row = pd_span(X, i, layout);                                                  \
    double a = 0, b = 0, c = 0, d = 0;                                                 \
    int64_t k = 0;                                                                     \
    if (!(layout & PD_SPARSE)) {                                                       \
        double lanes[4] = {0};                                                         \
        if (row.count >= 64) {                                                         \
            double wide[16] = {0};                                                     \
            for (; k + 16 <= row.count; k += 16) {                                     \
                PD_SIMD for (int l = 0; l < 16; l++) wide[l] += TERM(k + l);           \
            }                                                                          \
            for (int l = 0; l < 4; l++)                                                \
                lanes[l] = (wide[l] + wide[l + 4]) + (wide[l + 8] + wide[l + 12]);     \
        }                                                                              \
        for (; k + 4 <= row.count; k += 4) {                                           \
            PD_SIMD for (int l = 0; l < 4; l++) lanes[l] += TERM(k + l);               \
        }                                                                              \
        b = lanes[0] + lanes[2], c = lanes[1] + lanes[3];                              \
    }                                                                                  \
    for (; k + 4 <= row.count; k += 4) {                                               \
        a += TERM(k), b += TERM(k + 1), c += TERM(k + 2), d += TERM(k + 3);            \
    }                                                                                  \
    if (k + 2 <= row.count) a += TERM(k), d += TERM(k + 1), k += 2;                    \
    if (k < row.count) d += TERM(k);                                                   \
    return (a + d) + (b + c)

#define PD_EACH(STATEMENT)                                                             \
    if (layout & PD_SPARSE) {                                                          \
        PD_UNROLL for (int64_t k = 0; k < row.count; k++) { STATEMENT; }               \
    } else {                                                                           \
        PD_SIMD for (int64_t k = 0; k < row.count; k++) { STATEMENT; }                 \
    }

PD_INLINE double pd_dot(const RowView *X, int64_t i, const double *w, int layout) {
#define PRODUCT(k) (VALUE(k) * w[COLUMN(k)])
    PD_SUM(PRODUCT);
}

PD_INLINE double pd_square(const RowView *X, int64_t i, const double *scale, int layout) {
#define SQUARE(k) (VALUE(k) * VALUE(k) * scale[COLUMN(k)])
    PD_SUM(SQUARE);
}

PD_INLINE void pd_axpy(const RowView *X, int64_t i, double a, const double *scale,
                       double *PD_RESTRICT w, int layout) {
    Span row = pd_span(X, i, layout);
    if (scale) {
        PD_EACH(w[COLUMN(k)] += a * VALUE(k) * scale[COLUMN(k)])
    } else {
        PD_EACH(w[COLUMN(k)] += a * VALUE(k))
    }
}

PD_INLINE void pd_moments(const RowView *X, int64_t i, double a, double *PD_RESTRICT first,
                          double *PD_RESTRICT second, int layout) {
    Span row = pd_span(X, i, layout);
    PD_EACH(double x = VALUE(k); first[COLUMN(k)] += a * x; second[COLUMN(k)] += a * x * x)
}

PD_INLINE int64_t pd_unpack(const RowView *X, int64_t i, double *PD_RESTRICT values,
                            int64_t *PD_RESTRICT columns, int layout) {
    Span row = pd_span(X, i, layout);
    if (columns) {
        PD_EACH(values[k] = VALUE(k); columns[k] = COLUMN(k))
    } else {
        PD_EACH(values[COLUMN(k)] = VALUE(k))
    }
    return row.count;
}

/* With several outputs, take them in strips of a fixed width that stays in registers. */
#define PD_STRIPS(STRIP)                                                               \
    Span row = pd_span(X, i, layout);                                                  \
    int64_t first = 0;                                                                 \
    for (; first + 16 <= K; first += 16) STRIP(16);                                    \
    if (K & 8) { STRIP(8); first += 8; }                                               \
    if (K & 4) { STRIP(4); first += 4; }                                               \
    if (K & 2) { STRIP(2); first += 2; }                                               \
    if (K & 1) STRIP(1)

PD_INLINE void pd_dot_strip(const RowView *X, Span row, const double *W, int64_t K, double *out,
                            int width, int layout) {
    double total[16] = {0};
    for (int64_t k = 0; k < row.count; k++) {
        const double x = VALUE(k), *w = W + COLUMN(k) * K;
        PD_SIMD for (int c = 0; c < width; c++) total[c] += x * w[c];
    }
    for (int c = 0; c < width; c++) out[c] = total[c];
}

PD_INLINE void pd_dot_wide(const RowView *X, int64_t i, const double *W, int64_t K, double *out,
                           int layout) {
#define DOT_STRIP(width) pd_dot_strip(X, row, W + first, K, out + first, width, layout)
    PD_STRIPS(DOT_STRIP);
}

PD_INLINE void pd_axpy_strip(const RowView *X, Span row, const double *PD_RESTRICT a,
                             const double *scale, double *PD_RESTRICT W, int64_t K, int width,
                             int layout) {
    for (int64_t k = 0; k < row.count; k++) {
        const double x = scale ? VALUE(k) * scale[COLUMN(k)] : VALUE(k);
        double *w = W + COLUMN(k) * K;
        PD_SIMD for (int c = 0; c < width; c++) w[c] += x * a[c];
    }
}

PD_INLINE void pd_axpy_wide(const RowView *X, int64_t i, const double *a, const double *scale,
                            double *W, int64_t K, int layout) {
#define AXPY_STRIP(width) pd_axpy_strip(X, row, a + first, scale, W + first, K, width, layout)
    PD_STRIPS(AXPY_STRIP);
}

PD_INLINE void pd_prefetch_range(const void *array, Span row, int64_t item_size) {
    /* The hardware prefetcher takes over on longer rows. */
    int64_t bytes = row.count * item_size < 1024 ? row.count * item_size : 1024;
    const char *start = (const char *)array + row.start * item_size;
    for (int64_t at = 0; at < bytes + 56; at += 64) PD_PREFETCH(start + at);
}

PD_INLINE void pd_prefetch(const RowView *X, int64_t i, int64_t later, int layout) {
    Span row = pd_span(X, i, layout);
    pd_prefetch_range(X->data, row, layout & PD_FLOAT32 ? 4 : 8);
    if (layout & PD_SPARSE) {
        pd_prefetch_range(X->indices, row, layout & PD_INT64 ? 8 : 4);
        PD_PREFETCH((const char *)X->indptr + later * (layout & PD_INT64 ? 8 : 4));
    }
}

/* The local copy of the view tells the compiler that stores cannot change it. */
#define PD_STAMP(isa, attribute, L)                                                              \
    attribute static double dot_##isa##L(const RowView *X, int64_t i, const double *w) {         \
        return pd_dot(X, i, w, L); }                                                             \
    attribute static double square_##isa##L(const RowView *X, int64_t i, const double *s) {      \
        return pd_square(X, i, s, L); }                                                          \
    attribute static void axpy_##isa##L(const RowView *X, int64_t i, double a, const double *s,  \
                                        double *w) {                                             \
        RowView view = *X; pd_axpy(&view, i, a, s, w, L); }                                      \
    attribute static void moments_##isa##L(const RowView *X, int64_t i, double a, double *first, \
                                           double *second) {                                     \
        RowView view = *X; pd_moments(&view, i, a, first, second, L); }                          \
    attribute static int64_t unpack_##isa##L(const RowView *X, int64_t i, double *values,        \
                                             int64_t *columns) {                                 \
        RowView view = *X; return pd_unpack(&view, i, values, columns, L); }                     \
    attribute static void dot_wide_##isa##L(const RowView *X, int64_t i, const double *W,        \
                                            int64_t K, double *out) {                            \
        pd_dot_wide(X, i, W, K, out, L); }                                                       \
    attribute static void axpy_wide_##isa##L(const RowView *X, int64_t i, const double *a,       \
                                             const double *s, double *W, int64_t K) {            \
        RowView view = *X; pd_axpy_wide(&view, i, a, s, W, K, L); }                              \
    static void prefetch_##isa##L(const RowView *X, int64_t i, int64_t later) {                  \
        pd_prefetch(X, i, later, L); }                                                           \
    static const RowOps ops_##isa##L = {                                                         \
        dot_##isa##L,    square_##isa##L,   axpy_##isa##L,      moments_##isa##L,                \
        unpack_##isa##L, dot_wide_##isa##L, axpy_wide_##isa##L, prefetch_##isa##L};

#define PD_CASE(isa, attribute, L) case L: return &ops_##isa##L;

/* Dense rows are always shifted. Shifted sparse rows are rare, and get the baseline code only. */
#define PD_DENSE(DO, isa, attribute) DO(isa, attribute, 8) DO(isa, attribute, 9)
#define PD_CSR(DO, isa, attribute) \
    DO(isa, attribute, 2) DO(isa, attribute, 3) DO(isa, attribute, 6) DO(isa, attribute, 7)
#define PD_SHIFTED_CSR(DO, isa, attribute) \
    DO(isa, attribute, 10) DO(isa, attribute, 11) DO(isa, attribute, 14) DO(isa, attribute, 15)

PD_DENSE(PD_STAMP, base, )
PD_CSR(PD_STAMP, base, )
PD_SHIFTED_CSR(PD_STAMP, base, )
#ifdef PD_X86
PD_DENSE(PD_STAMP, avx2_, PD_AVX2)
PD_CSR(PD_STAMP, avx2_, PD_AVX2)
PD_DENSE(PD_STAMP, avx512_, PD_AVX512)
#endif

static const RowOps *pd_select_ops(int layout, int instruction_set) {
#ifdef PD_X86
    if (instruction_set >= 2) switch (layout) { PD_DENSE(PD_CASE, avx512_, ) }
    if (instruction_set >= 1) switch (layout) {
        PD_DENSE(PD_CASE, avx2_, ) PD_CSR(PD_CASE, avx2_, )
    }
#endif
    switch (layout) {
        PD_DENSE(PD_CASE, base, ) PD_CSR(PD_CASE, base, ) PD_SHIFTED_CSR(PD_CASE, base, )
    }
    return 0;
}

#endif
