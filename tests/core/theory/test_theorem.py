"""The formulas against the printed ones, transcribed here as they stand, and against runs."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsgt_core.theory.theorem import Constants, guarantee, largest_step


def printed_step(c, gamma):
    r, w, mu, L = c.rho, c.spread, c.mu, c.smoothness
    first = (1 - r**2) / (12 * r**2 * L)
    second = (1 - r**2) ** 2 / (2 * np.sqrt(gamma) * L * max(6 * r * w, 1 - r**2))
    bracket = mu**2 / L**2 * (gamma - 1) / (gamma * (gamma + 1))
    third = (1 - r**2) / (3 * r ** (2 / 3) * L) * bracket ** (1 / 3)
    return np.minimum(first, np.minimum(second, third))


def printed_matrix(c, a):
    n, r, w, mu, L = c.agents, c.rho, c.spread, c.mu, c.smoothness
    beta = (1 - r**2) / (2 * r**2) - 4 * a * L - 2 * a**2 * L**2
    return np.array(
        [
            [1 - a * mu, a * L**2 / (mu * n) * (1 + a * mu), 0],
            [0, (1 + r**2) / 2, a**2 * (1 + r**2) * r**2 / (1 - r**2)],
            [2 * a * n * L**3, (1 / beta + 2) * w**2 * L**2 + 3 * a * L**3, (1 + r**2) / 2],
        ]
    )


def printed_bounds(c, a, gamma):
    n, r, mu, L, s2 = c.agents, c.rho, c.mu, c.smoothness, c.variance
    m = (3 * a**2 * L**2 + 2 * (a * L + 1) * (n + 1)) * s2
    ratio, top, bottom = (gamma + 1) / (gamma - 1), 4 * a**2 * (1 + r**2) * r**2, (1 - r**2) ** 3
    network = ratio * top * L**2 * (1 + a * mu) / (mu**2 * n * bottom) * m
    consensus = ratio * top * (2 * a**2 * L**3 * s2 + mu * m) / (mu * bottom)
    return (gamma + 1) / gamma * a * s2 / (mu * n) + network, consensus


@st.composite
def constants(draw):
    rho, mu = draw(st.floats(1e-3, 0.99)), 10 ** draw(st.floats(-3, 2))
    return Constants(
        agents=draw(st.integers(2, 1000)),
        rho=rho,
        spread=1 + rho * draw(st.floats(-1, 1)),
        mu=mu,
        smoothness=mu * 10 ** draw(st.floats(0, 3)),
        variance=draw(st.floats(0.01, 100)),
    )


shares = st.floats(0.01, 1)


@given(constants())
def test_the_largest_step_is_the_best_of_the_printed_condition_over_gamma(c):
    best = printed_step(c, 1 + np.geomspace(1e-9, 100, 50_000)).max()
    assert largest_step(c) == pytest.approx(min(best, 1 / (3 * c.smoothness)), rel=1e-4)
    assert guarantee(c, largest_step(c))
    assert guarantee(c, largest_step(c) * 1.0001) is None


@given(constants(), shares)
def test_matrix_rate_and_bounds_are_the_printed_ones(c, share):
    alpha = share * largest_step(c)
    promised, matrix = guarantee(c, alpha), printed_matrix(c, alpha)
    assert printed_step(c, promised.gamma) >= alpha * (1 - 1e-9)
    assert printed_step(c, promised.gamma * 1.001) < alpha
    np.testing.assert_allclose(promised.matrix, matrix, rtol=1e-10)
    assert promised.contraction == pytest.approx(1 - max(abs(np.linalg.eigvals(matrix))), abs=1e-13)
    mean, consensus = printed_bounds(c, alpha, promised.gamma)
    assert promised.mean_error == pytest.approx(mean, rel=1e-10, abs=0)
    assert promised.consensus_error == pytest.approx(consensus / c.agents, rel=1e-10, abs=0)


@given(constants(), shares)
def test_the_conclusions_follow_from_the_linear_system(c, share):
    promised = guarantee(c, share * largest_step(c))
    limit = np.linalg.solve(np.eye(3) - promised.matrix, promised.noise)
    assert 0 < limit[0] <= promised.mean_error
    assert 0 < limit[1] <= promised.consensus_error * c.agents
    assert 0 < promised.corollary_contraction <= promised.contraction


def test_a_case_worked_by_hand():
    # 1 − ρ² = 3/4 and 6ρ‖W − I‖ = 3, so the middle term is 3/(32√Γ): α = 3/64 gives Γ = 4.
    promised = guarantee(Constants(3, rho=0.5, spread=1, mu=1, smoothness=1, variance=2), 3 / 64)
    m_sigma = 2 * (27 / 4096 + 8 * 67 / 64)
    coupling = 5 / 3 * 4 * 9 / 4096 * 5 / 16 * 64 / 27
    assert promised.gamma == pytest.approx(4)
    assert promised.mean_error == pytest.approx(5 / 128 + coupling * 67 / 64 * m_sigma / 3)
    assert promised.corollary_contraction == pytest.approx(3 / 5 * 3 / 64)


@pytest.mark.parametrize(("agents", "spread"), [(1, 0.0), (8, 1.0)])
def test_perfect_mixing_is_the_limit_of_good_mixing(agents, spread):
    c = Constants(agents, rho=0.0, spread=spread, mu=1, smoothness=2, variance=3)
    promised, nearly = guarantee(c, 0.05), guarantee(replace(c, rho=1e-9), 0.05)
    assert largest_step(c) == pytest.approx(1 / 6)
    assert promised.consensus_error == 0
    assert promised.contraction == pytest.approx(0.05)
    assert promised.mean_error == pytest.approx(26 / 25 * 0.05 * 3 / agents)
    assert promised.mean_error == pytest.approx(nearly.mean_error)
    np.testing.assert_allclose(promised.matrix, nearly.matrix, atol=1e-12)


def test_the_corollary_has_a_condition_of_its_own():
    c = Constants(8, rho=0.0, spread=1, mu=1, smoothness=1, variance=1)
    assert guarantee(c, 0.3).corollary_contraction is None
    # α = (Γ + 1)/(8Γ) at Γ = 5/3, below the Γ = 6.25 that the theorem alone admits.
    assert guarantee(c, 0.2).corollary_contraction == pytest.approx(0.2 / 4)


def test_a_rate_too_near_1_for_a_float_is_kept():
    c = Constants(10_000, rho=1 - 1e-7, spread=4 / 3, mu=1e-6, smoothness=1, variance=1)
    promised = guarantee(c, largest_step(c))
    assert 1 - promised.contraction == 1
    assert 0 < promised.corollary_contraction <= promised.contraction <= largest_step(c) * c.mu


def test_the_trajectory_iterates_the_system():
    promised = guarantee(Constants(5, 0.5, 1, 1, 2, 3), 0.01)
    states = [np.array([4.0, 5.0, 6.0])]
    for _ in range(70):
        states.append(promised.matrix @ states[-1] + promised.noise)
    rounds = [0, 1, 20, 70]
    np.testing.assert_allclose(promised.trajectory(states[0], rounds), np.array(states)[rounds])


@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), nx.complete_graph(6), nx.cycle_graph(5), nx.star_graph(3)]
)
def test_errors_over_many_seeds_stay_under_the_bounds(graph):
    """Diagonal quadratics with additive noise meet every assumption. Each run has its own noise."""
    rng, n, p, runs, sigma = np.random.default_rng(0), len(graph), 2, 100, 0.7
    w = np.eye(n) - nx.laplacian_matrix(graph).toarray() / (1 + max(d for _, d in graph.degree))
    curvatures, centres = rng.uniform(1, 2, (n, p)), rng.normal(size=(n, p))
    optimum = (curvatures * centres).sum(axis=0) / curvatures.sum(axis=0)
    rho, spread = np.linalg.norm(w - 1 / n, 2), np.linalg.norm(w - np.eye(n), 2)
    c = Constants(n, rho, spread, curvatures.min(), curvatures.max(), p * sigma**2)
    promised = guarantee(c, largest_step(c) / 2)

    def gradient(x):
        return curvatures * (x - centres) + sigma * rng.normal(size=x.shape)

    x = np.tile(rng.normal(3, 1, (n, p)), (runs, 1, 1))
    y = g = gradient(x)
    measured = []
    for _ in range(max(round(12 / promised.contraction), 200)):
        gaps = (x.mean(axis=1) - optimum, *(v - v.mean(axis=1, keepdims=True) for v in (x, y)))
        measured.append([np.square(gap).sum() / runs for gap in gaps])
        x = w @ (x - promised.step_size * y)
        fresh = gradient(x)
        y, g = w @ y + fresh - g, fresh
    measured = np.array(measured)

    assert np.all(measured <= promised.trajectory(measured[0], range(len(measured))) + 1e-20)
    mean_error, consensus, _ = measured[len(measured) // 2 :].mean(axis=0)
    assert promised.mean_error / 50 < mean_error < promised.mean_error
    assert consensus / n <= promised.consensus_error + 1e-20
