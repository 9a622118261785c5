from filtrum cimport native


def predict(loan, double dt):
    return native.predict(native.unwrap(loan), NULL, dt, NULL)


def update(loan, double z):
    return native.update(native.unwrap(loan), &z, NULL, NULL)


def read(loan):
    cdef double mean = 0, variance = 0, loglik = 0
    status = native.read(native.unwrap(loan), &mean, &variance, &loglik)
    return status, mean, variance, loglik
