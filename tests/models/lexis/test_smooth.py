"""Smooth fits against dense linear algebra."""

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import apcreg
from apcreg.solver.smooth import _reml
from apcreg.solver.smooth._penalty import RectanglePenalty
from apcreg.solver.smooth._spectrum import approximate_df


def dense_fit(design, events, exposure, penalty):
    theta = np.linalg.lstsq(design, np.full(len(events), np.log(events.sum() / exposure.sum())), rcond=None)[
        0
    ]
    for _ in range(40):
        mean = exposure * np.exp(design @ theta)
        information = design.T @ (mean[:, None] * design)
        theta = theta + np.linalg.solve(information + penalty, design.T @ (events - mean) - penalty @ theta)
    return theta, np.linalg.inv(information + penalty), information


def grid_penalty(shape, kappas, order):
    down, across = (np.diff(np.eye(size), order, axis=0) for size in shape)
    return kappas[0] * np.kron(down.T @ down, np.eye(shape[1])) + kappas[1] * np.kron(
        np.eye(shape[0]), across.T @ across
    )


@pytest.fixture(scope="module")
def dense_design(two_sexes):
    columns = np.asarray(patsy.dmatrix("C(sex) + dose", two_sexes))[:, 1:]
    return np.hstack([columns, np.repeat(np.eye(64), 2, axis=0)])


@pytest.mark.parametrize("order", [1, 2])
def test_covariates_equal_a_dense_solve(formula_model, two_sexes, dense_design, order, backend):
    model = formula_model("deaths ~ C(sex) + dose")
    fit = model.fit("l2", kappa={"age": 30, "period": 4}, order=order, backend=backend)
    penalty = np.pad(grid_penalty((8, 8), (30, 4), order), (2, 0))
    events, exposure = two_sexes["deaths"].to_numpy(), two_sexes["years"].to_numpy()
    theta, covariance, information = dense_fit(dense_design, events, exposure, penalty)
    assert_allclose(fit.params, theta, atol=1e-8)
    assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=1e-7)
    assert_allclose(fit.cov_params(), covariance, atol=1e-10)
    assert fit.edf == pytest.approx(np.trace(covariance @ information))
    se = np.sqrt(np.einsum("ij,jk,ik->i", dense_design, covariance, dense_design))
    assert_allclose(fit.get_prediction().se_mean, np.exp(dense_design @ theta) * se, rtol=1e-7)

    # A cell's hazard is the average of its rows, with the variance of the delta method.
    gradient = (fit.fittedvalues.to_numpy()[:, None] * dense_design).reshape(64, 2, -1).sum(axis=1)
    gradient /= fit.fittedvalues.to_numpy().reshape(64, 2).sum(axis=1)[:, None]
    frame = fit.to_frame()
    margin = 1.959963985 * np.sqrt(np.einsum("ij,jk,ik->i", gradient, covariance, gradient))
    assert_allclose(np.log(frame["hazard_ci_upper"] / frame["hazard"]), margin, rtol=1e-6)


@pytest.mark.parametrize(("order", "scale"), [(1, 1.0), (2, 1.0), (1, 2.5)])
def test_reml_minimizes_the_dense_laplace_approximation(formula_model, two_sexes, dense_design, order, scale):
    events, exposure = two_sexes["deaths"].to_numpy(), two_sexes["years"].to_numpy()

    def score(log_kappas):
        penalty = np.pad(grid_penalty((8, 8), np.exp(log_kappas), order), (2, 0))
        theta, covariance, _ = dense_fit(dense_design, events, exposure, penalty)
        mean = exposure * np.exp(dense_design @ theta)
        misfit = 2 * np.sum(mean - events * np.log(mean)) + theta @ penalty @ theta
        prior = np.log(np.linalg.eigvalsh(penalty)[2 + order**2 :]).sum()
        return misfit / scale - np.linalg.slogdet(covariance)[1] - prior

    fit = formula_model("deaths ~ C(sex) + dose").fit("l2", order=order, scale=scale)
    found = np.log(list(fit.kappa.values()))
    assert (
        score(found)
        < optimize.minimize(score, found + 0.3, method="Nelder-Mead", options={"maxfev": 40}).fun + 0.01
    )
    path = fit.path
    assert_allclose(
        np.diff(path["reml"][:4]),
        np.diff([score(np.log(x)) for x in path.iloc[:4, 1:3].to_numpy()]),
        rtol=1e-5,
    )


@pytest.mark.parametrize("order", [1, 2])
def test_weights_as_arrays_equal_the_same_weights_as_numbers(model_of, step, order):
    model = model_of(step * np.arange(1, 9)[:, None] ** 2)
    arrays = {"age": np.full((8 - order, 10), 2.0), "period": np.full(10 - order, 0.5)}
    by_array, by_number = (
        model.fit("l2", order=order, weights=w) for w in (arrays, {"age": 2, "period": 0.5})
    )
    assert by_array.kappa == pytest.approx(by_number.kappa, rel=1e-3)
    assert_allclose(by_array.params, by_number.params, atol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("count", [1, 300])
def test_reml_on_a_rectangle_ends_at_the_dense_optimum_with_its_covariance(
    model_of, order, count, monkeypatch
):
    monkeypatch.setattr(_reml, "_FEWEST_CELLS", 0)
    age, period = np.mgrid[:9, :7]
    exposure = count * np.exp(-age / 4)
    events = np.random.default_rng(count).poisson(exposure * np.exp(1 + np.sin(age) + np.cos(period)))

    def dense(log_kappas):
        penalty = grid_penalty((9, 7), np.exp(log_kappas), order)
        eta, covariance, _ = dense_fit(np.eye(63), events.ravel(), exposure.ravel(), penalty)
        misfit = 2 * (exposure.ravel() @ np.exp(eta) - events.ravel() @ eta) + eta @ penalty @ eta
        prior = np.log(np.linalg.eigvalsh(penalty)[order**2 :]).sum()
        return misfit - np.linalg.slogdet(covariance)[1] - prior, covariance

    fit = model_of(events, exposure).fit("l2", order=order)
    found = np.log(list(fit.kappa.values()))
    score, covariance = dense(found)
    assert all(score < dense(found + step)[0] for step in 0.05 * np.vstack([np.eye(2), -np.eye(2)]))
    assert_allclose(fit.cov_params(), covariance, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_the_approximate_df_is_exact_at_equal_weights(order):
    operators = [np.diff(np.eye(size), order, axis=0) for size in (6, 5)]
    operators = [np.kron(operators[0], np.eye(5)), np.kron(np.eye(6), operators[1])]
    eigenvalues = RectanglePenalty([sparse.csr_array(x) for x in operators], (6, 5)).eigenvalues

    def dense(kappa):
        penalty = grid_penalty((6, 5), kappa, order)
        between = np.linalg.pinv(penalty, 1e-10) - np.linalg.inv(penalty + 3 * np.eye(30))
        return kappa * [np.trace(x @ between @ x.T) for x in operators]

    kappa = np.array([0.7, 20.0])
    df, slopes = approximate_df(eigenvalues, kappa, np.full(30, 3.0))
    assert_allclose(df, dense(kappa))
    by_differences = [
        (dense(kappa * ratio) - dense(kappa / ratio)) / 2e-4 for ratio in np.exp(1e-4 * np.eye(2))
    ]
    assert_allclose(slopes, by_differences, atol=1e-6)


def test_weights_follow_the_rows_of_the_operators(model_of, step):
    model, rng = model_of(step), np.random.default_rng(0)
    w, v = rng.uniform(0, 3, (7, 10)), rng.uniform(0, 3, 72)
    down, across = model.D_w.toarray(), model.D_v.toarray()
    penalty = 5 * (down.T * w.ravel() @ down + across.T * v @ across)
    theta = dense_fit(np.eye(80), step.ravel(), np.full(80, 100.0), penalty)[0]
    assert_allclose(model.fit("l2", kappa=5, weights={"age": w, "period": v}).params, theta, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_kappa_0_on_one_axis_smooths_each_line_alone(model_of, step, order):
    events = step * (np.arange(8) != 3)[:, None]
    hazard = (
        model_of(events)
        .fit("l2", kappa={"age": 0, "period": 7}, order=order)
        .predict()
        .to_numpy()
        .reshape(8, 10)
    )
    assert_allclose(hazard[5], model_of(step[5]).fit("l2", kappa=7, order=order).predict(), rtol=1e-7)
    assert (hazard[3] == 0).all()


def test_second_differences_keep_a_plane_on_unequal_widths():
    age, period = np.array([0, 1, 5, 10, 20, 40]), np.array([2000, 2002, 2003, 2008, 2010])
    log_rate = 0.05 * (age[1:] + age[:-1])[:, None] / 2 - 0.1 * ((period[1:] + period[:-1]) / 2 - 2000)
    table = apcreg.LexisTable.from_arrays(50 * np.exp(log_rate), np.full((5, 4), 50), age=age, period=period)
    assert_allclose(
        apcreg.LexisModel(table).fit("l2", kappa=1e4, order=2).params, log_rate.ravel(), atol=1e-7
    )


def test_cells_without_exposure_are_interpolated(model_of):
    frame = model_of([[10, 0, 40]], [[100, 0, 100]]).fit("l2", kappa=3).to_frame()
    assert frame["hazard"][1] == pytest.approx(np.sqrt(frame["hazard"][0] * frame["hazard"][2]))


@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
def test_the_default_path_brackets_its_optimum(testis, criterion):
    fit = testis.fit("l2", criterion=criterion)
    best = fit.path[criterion].idxmin()
    assert 0 < best < len(fit.path) - 1
    assert fit.kappa == fit.path["kappa"][best]
    assert fit.at(fit.path["kappa"][2]).aic == pytest.approx(testis.fit("l2", kappa=fit.path["kappa"][2]).aic)


def test_a_term_in_the_null_space_is_reported_as_aliased(formula_model):
    with pytest.warns(apcreg.FitWarning, match="Aliased.*age"):
        fit = formula_model("deaths ~ C(sex) + age").fit("l2", kappa=5, order=2)
    assert np.isnan(fit.params["age"])
    assert_allclose(fit.predict(), formula_model("deaths ~ C(sex)").fit("l2", kappa=5, order=2).predict())
