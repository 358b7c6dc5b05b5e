import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp

from common import games, methods, solve
from common.experiments import bilinear, printed_anderson
from common.games._gaussian_mean import MEAN, gaussian_mean_game


def test_singular_values_are_distributed_as_a_gaussian_matrixs():
    ours = np.array([bilinear.singular_values(5, seed) for seed in range(800)])
    dense = np.linalg.svdvals(np.random.default_rng(0).standard_normal((800, 5, 5)))[:, ::-1]
    for index in range(4):
        assert ks_2samp(ours[:, index], dense[:, index] / dense[:, -1]).pvalue > 0.01


@pytest.mark.parametrize(
    "method", [methods.Extragradient(1.0, momentum=-0.3), methods.GDAAM(1.0, 4, alternating=True)]
)
def test_the_singular_basis_gives_the_dense_games_distances(method):
    rng = np.random.default_rng(1)
    U, V = np.linalg.qr(rng.standard_normal((2, 8, 8))).Q
    b, c, x0, y0 = np.random.default_rng(3).standard_normal((4, 8))
    game = games.Bilinear(U * bilinear.singular_values(8, 3) @ V.T, U @ b, V @ c)
    run = solve(game, method, U @ x0, V @ y0, max_steps=50)
    distance = torch.cat([run.x, run.y]).dist(torch.cat(game.equilibrium()))
    assert bilinear.race(method, 8, 3, 50)["distance"][-1] == pytest.approx(distance.item())


def test_typical_seeds_sit_at_the_quantiles():
    least = np.array([bilinear.singular_values(50, seed)[0] for seed in range(99)])
    ranks = [(least < least[seed]).mean() for seed in bilinear.typical_seeds(50, 3)]
    assert ranks == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.03)


def test_extrapolation_is_exact_for_a_geometric_run():
    run = {"step": np.arange(11), "distance": 0.1 ** (np.arange(11) / 100), "status": "max_steps"}
    assert bilinear.steps_needed(run) == pytest.approx(500)
    assert bilinear.steps_needed(run | {"distance": np.ones(11)}) == np.inf
    assert bilinear.steps_needed(run | {"distance": np.full(11, np.inf)}) == np.inf


def test_the_printed_recurrence_stalls_where_the_library_does_not():
    norms = printed_anderson.printed_and_ours(size=3, table_size=6, seed=0, steps=7)
    assert norms["as printed"][2] == pytest.approx(norms["as printed"][1])
    assert norms["library"][-1] < 1e-8


def test_the_wgans_gradients_have_autograds_mean_and_variance():
    phi, theta = (torch.tensor(v, dtype=torch.float64) for v in ([0.2, 1.5], [0.9, -1.4]))

    def f(phi, theta, noise):
        real, fake = noise[0] + torch.from_numpy(MEAN), noise[1] + phi
        return ((real @ theta).sigmoid() - (fake @ theta).sigmoid()).mean()

    noise = torch.from_numpy(np.random.default_rng(0).standard_normal((4000, 2, 16, 2)))
    gradient = torch.vmap(torch.func.grad(f, (0, 1)), (None, None, 0))
    expected = torch.cat(gradient(phi, theta, noise), dim=1).numpy()
    game = gaussian_mean_game(batch_size=16)
    found = np.array([np.concatenate(game.grad_f(phi, theta)) for _ in range(4000)])
    exact = np.concatenate(gaussian_mean_game(None).grad_f(phi, theta))
    for mean in (found.mean(axis=0), exact):
        np.testing.assert_allclose(mean, expected.mean(axis=0), atol=4e-3)
    np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.06)


@pytest.mark.parametrize(("offset", "growth"), [(0.1, 1.223), (0.01, 0.996)])
def test_sgds_orbit_on_the_wgan_widens_unless_it_starts_close(offset, growth):
    # The growths are from a separate simulation, with gradients by Stein's lemma.
    angles = np.random.default_rng([0, 1]).uniform(0, 2 * np.pi, 2)
    phi, theta = offset * np.c_[np.cos(angles), np.sin(angles)]
    game, sgd = gaussian_mean_game(None), methods.GDA(0.2, alternating=True)
    path = solve(game, sgd, MEAN + phi, theta, 15_000, tol=0, check_every=15, keep_iterates=True)
    squared = ((path.history.x - MEAN) ** 2 + path.history.y**2).sum(axis=1)
    assert squared[-200:].mean() / squared[:200].mean() == pytest.approx(growth, abs=0.005)
