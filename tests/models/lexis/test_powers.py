"""Powers between 0 and 2, against general-purpose optimizers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special


def operator(model):
    return sparse.vstack([model.D_w, model.D_v]).toarray()


@pytest.mark.parametrize("kappa", [0.5, 4, 30])
def test_the_fused_lasso_solves_its_dual_problem(model_of, step, kappa, backend):
    model, events = model_of(step), step.ravel()
    differences = operator(model)

    def dual(flow):
        mean = np.maximum(events - differences.T @ flow, 1e-9)
        return np.sum(special.xlogy(mean, mean / 100) - mean), -differences @ np.log(mean / 100)

    bounds, limits = [(-kappa, kappa)] * len(differences), {"ftol": 0, "gtol": 1e-10}
    flow = optimize.minimize(dual, np.zeros(len(bounds)), jac=True, bounds=bounds, options=limits).x
    fit = model.fit("l1", kappa=kappa, backend=backend)
    assert_allclose(fit.fittedvalues, events - differences.T @ flow, rtol=2e-4)


def test_a_power_above_1_minimizes_its_objective(model_of, step):
    model, events = model_of(step), step.ravel()
    differences = operator(model)

    def objective(eta):
        d, mean = differences @ eta, 100 * np.exp(eta)
        value = np.sum(mean - events * eta) + 20 / 1.5 * np.sum(np.abs(d) ** 1.5)
        return value, mean - events + 20 * differences.T @ (np.sign(d) * np.abs(d) ** 0.5)

    eta = optimize.minimize(objective, np.zeros(80), jac=True, method="L-BFGS-B", options={"ftol": 0}).x
    assert_allclose(model.fit(1.5, kappa=20).params, eta, atol=1e-4)


def test_powers_near_2_approach_the_ridge(model_of, step):
    near, ridge = (model_of(step).fit(power, kappa=20) for power in (1.9999, 2))
    assert_allclose(near.params, ridge.params, atol=1e-4)
    assert_allclose(near.bse, ridge.bse, rtol=1e-3)


@pytest.mark.parametrize("power", [0, 0.5])
def test_both_schemes_find_the_step(model_of, step, power):
    first, second = (model_of(step).fit(power, kappa=8, reweighting=scheme) for scheme in ("l2", "l1"))
    assert first.n_regions == second.n_regions == 2
    assert_allclose(first.params, second.params, atol=1e-5)
