"""Steps a filter that was built in Python, from a loop that never calls Python.

    CFLAGS=-I$(python -c "import filtrum; print(filtrum.get_include())") cythonize -3i control_loop.pyx
"""

import numpy as np

from filtrum cimport native


def follow(kf, const double[:, ::1] z, const double[:, ::1] u=None, const double[:, ::1] aux=None):
    """The mean after each row of `z`. `u` and `aux` have a row for each too."""
    cdef double[:, ::1] means = np.empty((len(z), kf.model.n_states))
    cdef native.Filter* live
    cdef Py_ssize_t k = 0
    cdef int status = 0
    examples = {name: np.asarray(rows[0]) for name, rows in [("u", u), ("aux", aux)] if rows is not None}
    with kf.borrow(np.asarray(z[0]), **examples) as loan:
        live = native.unwrap(loan)
        if z.shape[1] != live.readings:
            raise ValueError(f"z must have {live.readings} columns")
        with nogil:
            while k < z.shape[0] and status == 0:
                status = native.step(
                    live,
                    &z[k, 0],
                    NULL if u is None else &u[k, 0],
                    native.USUAL_DT,
                    NULL if aux is None else &aux[k, 0],
                    &means[k, 0],
                )
                k += 1
        if status != 0:
            raise ArithmeticError(f"step {k - 1}: {native.describe(live, status).decode()}")
    return np.asarray(means)
