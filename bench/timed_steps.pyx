from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from filtrum cimport native


cdef inline long long now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec * 1_000_000_000 + time.tv_nsec


def time_steps(loan, const double[:, ::1] z, double[::1] latencies):
    cdef native.Filter* live = native.unwrap(loan)
    cdef double[4] mean
    cdef long long start
    cdef Py_ssize_t k
    cdef int status = 0
    with nogil:
        for k in range(z.shape[0]):
            start = now()
            status |= native.step(live, &z[k, 0], NULL, native.USUAL_DT, NULL, mean)
            latencies[k] = now() - start
    return status
