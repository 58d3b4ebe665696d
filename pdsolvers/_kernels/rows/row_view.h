/* A data matrix as the solver loops see it. compiled.pxd documents the operations. */
#ifndef PD_ROW_VIEW_H
#define PD_ROW_VIEW_H

#include "common/platform.h"

typedef struct RowView RowView;

typedef struct {
    double (*dot)(const RowView *, int64_t, const double *);
    double (*square)(const RowView *, int64_t, const double *);
    void (*axpy)(const RowView *, int64_t, double, const double *, double *);
    void (*moments)(const RowView *, int64_t, double, double *, double *);
    int64_t (*unpack)(const RowView *, int64_t, double *, int64_t *);
    void (*dot_wide)(const RowView *, int64_t, const double *, int64_t, double *);
    void (*axpy_wide)(const RowView *, int64_t, const double *, const double *, double *, int64_t);
    void (*prefetch)(const RowView *, int64_t, int64_t);
} RowOps;

struct RowView {
    const RowOps *ops;
    const void *data, *indices, *indptr;
    const double *offset;  /* subtracted from each stored entry */
    const int64_t *subset; /* the rows in view, or NULL for all */
    int64_t n, p;
    double constant;       /* the value of column p: 1 with an intercept, else 0 */
};

#endif
