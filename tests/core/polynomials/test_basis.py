"""Gauss-Radau nodes, weights and the Lagrange basis, against SciPy and exact integrals."""

import numpy as np
import pytest
from scipy.special import roots_jacobi

from intersample.core import InputError
from intersample.core.polynomials.basis import MAX_DEGREE, RadauBasis

DEGREES = [1, 2, 5, 9, 20, MAX_DEGREE]


@pytest.mark.parametrize("degree", DEGREES)
def test_nodes_are_zero_and_the_jacobi_roots(degree):
    expected = np.r_[-1, roots_jacobi(degree, 0, 1)[0]]
    assert RadauBasis(degree, 0.2).nodes == pytest.approx((expected + 1) * 0.1, abs=1e-14)


@pytest.mark.parametrize("degree", DEGREES)
def test_quadrature_is_exact_to_twice_the_degree(degree):
    basis = RadauBasis(degree, 3.0)
    for power in range(2 * degree + 1):
        assert basis.weights @ (basis.nodes / 3) ** power == pytest.approx(3 / (power + 1), 1e-12)


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize("tau", [0.001, 10.0])
def test_basis_reproduces_a_polynomial_and_its_derivative(degree, tau):
    basis, t = RadauBasis(degree, tau), np.linspace(0, tau, 50)
    curve = np.polynomial.Legendre(np.random.default_rng(degree).normal(size=degree + 1), [0, tau])
    assert basis.at(basis.nodes) == pytest.approx(np.eye(degree + 1), abs=1e-13)
    assert basis.at(t) @ curve(basis.nodes) == pytest.approx(curve(t), abs=1e-11)
    slopes = basis.differentiation @ curve(basis.nodes)
    assert slopes * tau == pytest.approx(curve.deriv()(basis.nodes) * tau, abs=1e-9)


@pytest.mark.parametrize(("degree", "tau"), [(0, 1), (MAX_DEGREE + 1, 1), (5, 0), (5, np.nan)])
def test_a_degree_or_tau_out_of_range_is_refused(degree, tau):
    with pytest.raises(InputError, match="must be"):
        RadauBasis(degree, tau)
