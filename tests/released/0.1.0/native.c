/* The declarations of native.h. Compiled programs rely on the places of the members too. */
#include <filtrum/native.h>
#include <stddef.h>

struct released {
  int states, readings, inputs, aux;
  int (*advance)(filtrum_filter*, int, const double*, const double*, double, const double*, double*);
  int (*read)(filtrum_filter*, double*, double*, double*);
  const char* (*describe)(int);
};

#define SAME(member)                                                                             \
  _Static_assert(offsetof(filtrum_filter, member) == offsetof(struct released, member) &&        \
                     __builtin_types_compatible_p(__typeof__(((filtrum_filter*)0)->member),      \
                                                  __typeof__(((struct released*)0)->member)),    \
                 #member)
SAME(states);
SAME(readings);
SAME(inputs);
SAME(aux);
SAME(advance);
SAME(read);
SAME(describe);

const char capsule[] = FILTRUM_CAPSULE;
const double usual_dt = FILTRUM_USUAL_DT;
int (*step)(filtrum_filter*, const double*, const double*, double, const double*,
            double*) = filtrum_step;
int (*predict)(filtrum_filter*, const double*, double, const double*) = filtrum_predict;
int (*update)(filtrum_filter*, const double*, const double*, const double*) = filtrum_update;
int (*look)(filtrum_filter*, double*, double*, double*) = filtrum_read;
const char* (*describe)(const filtrum_filter*, int) = filtrum_describe;
