import sys
import types

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import apcreg
from apcreg.solver.linear import _cholesky
from apcreg.solver.linear._cholmod import cholmod_problem
from apcreg.solver.linear._frontal import FrontalFactor


def matrix(kind, seed=0):
    """A positive definite matrix, and the number of its last rows that are full."""
    n, rng = (20 if kind == "small" else 150), np.random.default_rng(seed)
    pattern = np.eye(n, k=1) + np.eye(n, k=10)
    border = 4 if kind == "bordered" else 0
    pattern[:, n - border :] = 1
    if kind == "hub":
        pattern[70], pattern[:, 70] = 1, 1
    upper = -np.triu(pattern, 1) * rng.uniform(0.5, 2, (n, n))
    return upper + upper.T + np.diag(0.1 - (upper + upper.T).sum(axis=0)), border


KINDS = ["small", "band", "bordered", "hub"]


@pytest.mark.parametrize("kind", KINDS)
def test_refactoring_solves_and_detects_indefiniteness(kind, backend):
    full, border = matrix(kind)
    low, high = np.nonzero(np.triu(full, 1))
    factor = _cholesky.analyse(len(full), low, high, backend, border)
    for seed in range(3):
        full, right = matrix(kind, seed)[0], np.random.default_rng(seed).normal(size=(len(full), 3))
        assert not factor.factor(np.diag(full) - 0.2, full[low, high])
        assert factor.factor(np.diag(full), full[low, high])
        assert_allclose(factor.solve(right), np.linalg.solve(full, right), atol=1e-10)
        assert_allclose(factor.solve(right[:, 0]), np.linalg.solve(full, right[:, 0]), atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_selected_inversion_equals_the_dense_inverse(kind):
    full = matrix(kind)[0]
    low, high = np.nonzero(np.triu(full, 1))
    inverse = np.linalg.inv(full)
    for analysis in (_cholesky.analyse_grid, FrontalFactor):
        factor = analysis(len(full), low, high)
        assert factor.factor(np.diag(full), full[low, high])
        assert_allclose(factor.inverse().diagonal, np.diag(inverse))
        assert_allclose(factor.inverse().entries, inverse[low, high])
        assert_allclose(factor.solve(full), np.eye(len(full)), atol=1e-9)
        assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(full)[1])


@pytest.mark.parametrize("analysis", [_cholesky.analyse_grid, FrontalFactor])
def test_selected_inversion_is_stable_under_a_stiff_penalty_of_second_order(analysis):
    second = np.diff(np.eye(40), 2, axis=0)
    along = second.T @ second
    full = 1e6 * (np.kron(along, np.eye(40)) + np.kron(np.eye(40), along)) + 2 * np.eye(1600)
    low, high = np.nonzero(np.triu(full, 1))
    factor = analysis(len(full), low, high)
    factor.factor(np.diag(full), full[low, high])
    assert_allclose(factor.inverse().diagonal, np.diag(np.linalg.inv(full)), rtol=1e-7)


class NotPositiveDefiniteError(Exception):
    pass


class NewFactor:
    """The interface of scikit-sparse 0.5."""

    def __init__(self, matrix, *, lower):
        assert lower
        self.factorize(matrix)

    def factorize(self, matrix):
        assert isinstance(matrix, sparse.csc_array)
        self._matrix = (matrix + sparse.tril(matrix, -1).T).toarray()
        self.D = sparse.diags(np.linalg.eigvalsh(self._matrix))

    def solve(self, right):
        return linalg.solve(self._matrix, right)


class WrongFactor(NewFactor):
    def solve(self, right):
        return right


@pytest.fixture
def install(monkeypatch):
    def put(**members):
        module = types.SimpleNamespace(CholmodNotPositiveDefiniteError=NotPositiveDefiniteError, **members)
        monkeypatch.setitem(sys.modules, "sksparse", types.SimpleNamespace(cholmod=module))
        monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
        cholmod_problem.cache_clear()

    yield put
    cholmod_problem.cache_clear()


@pytest.mark.parametrize(
    ("members", "says"),
    [
        ({"ldl_factor": NewFactor}, None),
        ({"ldl_factor": WrongFactor}, "wrong answer"),
        ({}, "AttributeError"),
    ],
)
def test_another_scikit_sparse_is_used_or_explained(install, members, says):
    events = np.random.default_rng(0).poisson(20, (12, 12))
    model = apcreg.LexisModel(
        apcreg.LexisTable.from_arrays(events, events * 0 + 9, age=range(13), period=range(13))
    )
    install(**members)
    fit = model.fit("l2", kappa=3)
    assert_allclose(fit.params, model.fit("l2", kappa=3, backend="scipy").params)
    if members.get("ldl_factor") is NewFactor:
        assert "SciPy" not in str(fit.summary())
    else:
        assert says in " ".join(str(fit.summary()).split())
        with pytest.raises(apcreg.DataError, match=rf"{says}.*Debian 12.*scikit-sparse==0\.4\.16"):
            model.fit(backend="cholmod")
