# Steps a filter from `with kf.borrow() as loan`. Add filtrum.get_include() to the C include path.
# filtrum/native.h documents the functions.

from cpython.pycapsule cimport PyCapsule_GetPointer


cdef extern from "filtrum/native.h" nogil:
    const char* _CAPSULE "FILTRUM_CAPSULE"
    const double USUAL_DT "FILTRUM_USUAL_DT"

    ctypedef struct Filter "filtrum_filter":
        int states
        int readings
        int inputs
        int aux

    int step "filtrum_step" (
        Filter*, const double* z, const double* u, double dt, const double* aux, double* mean
    ) noexcept
    int predict "filtrum_predict" (Filter*, const double* u, double dt, const double* aux) noexcept
    int update "filtrum_update" (
        Filter*, const double* z, const double* u, const double* aux
    ) noexcept
    int read "filtrum_read" (Filter*, double* mean, double* cov, double* loglik) noexcept
    const char* describe "filtrum_describe" (const Filter*, int status) noexcept


# The pointer lives as long as `loan` does.
cdef inline Filter* unwrap(object loan) except NULL:
    return <Filter*>PyCapsule_GetPointer(loan, _CAPSULE)
