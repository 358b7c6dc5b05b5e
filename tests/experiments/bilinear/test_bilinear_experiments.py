from functools import partial

import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp

from common import methods, solve
from common.experiments.bilinear import exact, gaussian, gaussian_mean, races, standings
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.games._gaussian_mean import MEAN, gaussian_mean_game


def test_singular_values_are_distributed_as_a_gaussian_matrixs():
    ours = np.array([gaussian.singular_values(5, seed) for seed in range(800)])
    dense = np.linalg.svdvals(np.random.default_rng(0).standard_normal((800, 5, 5)))[:, ::-1]
    for index in range(4):
        assert ks_2samp(ours[:, index], dense[:, index] / dense[:, -1]).pvalue > 0.01


def distances(method, steps, dense):
    game, x0, y0, solution = gaussian.problem(8, 3, dense)
    path = solve(game, method, x0, y0, steps, tol=0, keep_iterates=True).history
    return np.linalg.norm(np.c_[path.x, path.y] - solution, axis=1)


@pytest.mark.parametrize(
    "method", [methods.GDAAM(1.0, 4), AuthorsGDAAM(1.0, 4, alternating=True), methods.SGA(0.2)]
)
def test_the_singular_basis_gives_the_dense_games_distances(method):
    np.testing.assert_allclose(distances(method, 20, False)[::5], distances(method, 20, True)[::5])


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        partial(methods.GDA, (0.1, 0.2)),
        partial(methods.Momentum, 0.3, (-0.3, 0.1)),
        partial(methods.Extragradient, (0.5, 0.4), (1.0, 0.7), 0.3),
        partial(methods.Optimistic, (0.5, 0.6), (0.2, 0.3)),
    ],
)
def test_matrix_powers_give_the_steps_of_a_run(make, alternating):
    found = exact.distances(method := make(alternating), 8, 3, 900)
    np.testing.assert_allclose(found["distance"], distances(method, 900, True)[found["step"]])


def test_the_step_that_arrives_and_one_that_never_does():
    path = distances(methods.Extragradient(0.7), 500, True)
    assert exact.steps_to(path[437] * (1 + 1e-9), methods.Extragradient(0.7), 8, 3) == 437
    assert exact.steps_to(1e-5, methods.Extragradient(1.0), 8, 3) == np.inf
    assert exact.steps_to(1e-5, methods.GDA(1.0), 8, 3) == np.inf


def test_a_breakdown_is_shown_as_one_and_has_no_lead():
    rivals = dict.fromkeys(["EG", "EG-NM", "OG"], methods.Extragradient(0.5))
    runs = {(n,): races.race(AuthorsGDAAM(1.0, 4, n > 1), n, 0, 220, rivals) for n in (1, 8)}
    table = standings.of(runs, "n").set_index("n")
    assert (table.loc[1, "status"], table.loc[1, "lead"]) == ("diverged", 0)
    assert table.loc[8, "lead"] > 1


def test_a_linear_methods_race_is_that_of_a_run():
    run, path = (
        races.race(eg := methods.Extragradient(0.7), 8, 3, 500, {}),
        distances(eg, 500, True),
    )
    np.testing.assert_allclose(run["distance"], path[run["step"]], rtol=1e-6)
    assert races.race(methods.GDA(1.0), 8, 3, 500, {})["status"] == "diverged"


def test_the_steps_to_a_shared_distance_are_read_between_the_kept_points():
    step = np.array([0, 30, 70, 100])
    runs = {(0, 1, p, "form"): {"step": step, "distance": np.exp(-step * p / 100)} for p in (1, 2)}
    assert list(standings.steps_by_table(runs).loc["form", 0]) == pytest.approx([100, 50])


def test_a_method_that_couples_its_entries_does_not_couple_the_wgans_seeds():
    one, two = (gaussian_mean.train(methods.GDAAM(0.2, 3), None, 10, n)["both"] for n in (1, 2))
    np.testing.assert_array_equal(one[0], two[0])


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
