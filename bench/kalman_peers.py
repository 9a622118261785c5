"""Each library set up for its fastest run of a linear model. Set-up is never timed.

Recorded runs take (x0, P0) as the prior of the first reading, as most of the peers must.
"""

import numpy as np

import filtrum as ft
from race import Entry


def filtrum_live(model, z):
    step = ft.KalmanFilter(model).step

    def work():
        for reading in rows:
            mean = step(reading)
        return [mean]

    rows = list(z)
    return Entry(work)


def filterpy_live(model, z):
    from filterpy.kalman import KalmanFilter

    kf = KalmanFilter(model.n_states, model.n_readings)
    kf.F, kf.H, kf.Q, kf.R = (np.array(a) for a in (model.F, model.H, model.Q, model.R))
    kf.x, kf.P = np.array(model.x0), np.array(model.P0)

    def work():
        for reading in rows:
            kf.predict()
            kf.update(reading)
            mean = kf.x
        return [mean]

    rows = list(z)
    return Entry(work)


def fast_kalman_live(model, z, *, separate_predict):
    import kalman

    given = {"x": model.x0, "P": model.P0, "F": model.F, "Q": model.Q, "H": model.H, "R": model.R}
    flat = {name: matrix.ravel().tolist() for name, matrix in given.items()}
    kf = kalman.LinearKalmanFilter(model.n_states, model.n_readings, **flat)
    predict, correct, update = kf.predict, kf.correct, kf.update

    def in_two_calls():
        for reading in rows:
            predict()
            correct(reading)
            mean = kf.x
        return [mean]

    def in_one_call():
        for reading in rows:
            update(reading)
            mean = kf.x
        return [mean]

    rows = z.tolist()
    return Entry(in_two_calls if separate_predict else in_one_call)


def opencv_live(model, z):
    import cv2

    cv2.setNumThreads(1)
    kf = cv2.KalmanFilter(model.n_states, model.n_readings, 0, cv2.CV_64F)
    kf.transitionMatrix, kf.measurementMatrix = np.array(model.F), np.array(model.H)
    kf.processNoiseCov, kf.measurementNoiseCov = np.array(model.Q), np.array(model.R)
    kf.statePost, kf.errorCovPost = np.array(model.x0)[:, None], np.array(model.P0)
    predict, correct = kf.predict, kf.correct

    def work():
        for reading in rows:
            predict()
            mean = correct(reading)
        return [mean[:, 0]]

    rows = list(z[..., None])
    return Entry(work)


def filtrum_recorded(model, z, task="filter", threads=1, form="standard"):
    run = getattr(ft.KalmanFilter(model, form), task)

    def answer(result):
        if task == "loglik_of":
            return [result]
        if model.is_complex:
            return [as_real_vectors(result.mean), as_real_matrices(result.cov) / 2]
        return [result.mean, result.cov]

    return Entry(lambda: run(z, update_first=True, threads=threads), answer)


def as_real_vectors(x):
    return np.concatenate([x.real, np.where(np.isnan(x), np.nan, x.imag)], axis=-1)


def as_real_matrices(A):
    return np.block([[A.real, -A.imag], [A.imag, A.real]])


def statsmodels_recorded(model, z, task, *, univariate):
    from statsmodels.tsa.statespace import kalman_filter as flags
    from statsmodels.tsa.statespace import kalman_smoother

    F, H, Q, R, x0, P0 = model.F, model.H, model.Q, model.R, model.x0, model.P0
    if model.is_complex:
        F, H, x0, z = as_real_matrices(F), as_real_matrices(H), *map(as_real_vectors, (x0, z))
        Q, R, P0 = (as_real_matrices(A) / 2 for A in (Q, R, P0))
    kf = kalman_smoother.KalmanSmoother(len(H), len(F))
    kf.bind(np.ascontiguousarray(z))
    kf["transition"], kf["design"], kf["state_cov"], kf["obs_cov"] = map(np.array, (F, H, Q, R))
    kf["selection"] = np.eye(len(F))
    kf.initialize_known(np.array(x0), np.array(P0))
    kf.filter_univariate = univariate

    if task == "loglik_of":
        return Entry(kf.loglike, lambda loglik: [loglik])
    if task == "smooth":
        kf.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
        return Entry(
            lambda: kf.smooth(update_representation=False, update_filter=False),
            lambda r: [r.smoothed_state.T, r.smoothed_state_cov.transpose(2, 0, 1)],
        )
    kf.conserve_memory = flags.MEMORY_CONSERVE & ~flags.MEMORY_NO_FILTERED
    return Entry(kf.filter, lambda r: [r.filtered_state.T, r.filtered_state_cov.transpose(2, 0, 1)])


def simdkalman_batch(model, z):
    import simdkalman

    kf = simdkalman.KalmanFilter(*map(np.array, (model.F, model.Q, model.H, model.R)))
    x0, P0 = np.array(model.x0), np.array(model.P0)
    return Entry(
        lambda: kf.compute(z, 0, x0, P0, smoothed=False, filtered=True, observations=False),
        lambda r: [r.filtered.states.mean, r.filtered.states.cov],
    )


def dynamax_batch(model, z, *, one_covariance):
    """With `one_covariance`, vmap is told that the covariances are the same for every series."""
    import jax
    from dynamax.linear_gaussian_ssm import inference

    matrices = (model.x0, model.P0, model.F, model.Q, model.H, model.R)
    params = inference.make_lgssm_params(*map(jax.numpy.asarray, matrices))

    def one_series(readings):
        result = inference.lgssm_filter(params, readings)
        return result.filtered_means, result.filtered_covariances, result.marginal_loglik

    batched = jax.jit(jax.vmap(one_series, out_axes=(0, None if one_covariance else 0, 0)))
    readings = jax.numpy.asarray(z)
    return Entry(lambda: jax.block_until_ready(batched(readings)), lambda result: result[:2])
