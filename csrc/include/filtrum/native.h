/* A live filter that Python has lent out, for C and Cython. No call here touches Python. */
#ifndef FILTRUM_NATIVE_H
#define FILTRUM_NATIVE_H

#include <math.h> /* NOLINT(*-deprecated-headers) */

/* The name of the capsule that `borrow` gives. */
#define FILTRUM_CAPSULE "filtrum.native.Filter"
/* As a step's length: the model's own, or none if it has no clock. */
#define FILTRUM_USUAL_DT (-HUGE_VAL)

/* Later versions may add members at the end. Calls return the numbers of `filtrum::Status`. */
typedef struct filtrum_filter { /* NOLINT(*-use-using) */
  int states;
  int readings;
  int inputs;
  int aux;
  int (*advance)(struct filtrum_filter*, int predicts, const double* z, const double* u, double dt,
                 const double* aux, double* mean);
  int (*read)(struct filtrum_filter*, double* mean, double* cov, double* loglik);
  const char* (*describe)(int status);
} filtrum_filter;

/* NOLINTBEGIN(*-use-nullptr, *-anonymous-namespace) */

/* `u` and `aux` may be null where no function takes them. A `mean` that is not null gets the new
 * one. */
static inline int filtrum_step(filtrum_filter* filter, const double* z, const double* u, double dt,
                               const double* aux, double* mean) {
  return z ? filter->advance(filter, 1, z, u, dt, aux, mean) : 1;
}

static inline int filtrum_predict(filtrum_filter* filter, const double* u, double dt,
                                  const double* aux) {
  return filter->advance(filter, 1, 0, u, dt, aux, 0);
}

static inline int filtrum_update(filtrum_filter* filter, const double* z, const double* u,
                                 const double* aux) {
  return z ? filter->advance(filter, 0, z, u, FILTRUM_USUAL_DT, aux, 0) : 1;
}

/* Fills those that are not null. */
static inline int filtrum_read(filtrum_filter* filter, double* mean, double* cov, double* loglik) {
  return filter->read(filter, mean, cov, loglik);
}

static inline const char* filtrum_describe(const filtrum_filter* filter, int status) {
  return filter->describe(status);
}

/* NOLINTEND(*-use-nullptr, *-anonymous-namespace) */

#endif
