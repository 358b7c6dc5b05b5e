import pytest

from common import methods
from common.datasets.points import ring
from common.experiments.density import gans, scale
from common.experiments.density.runs import mixing_corrections
from common.experiments.point_gan import Network, PointGAN


def test_a_large_ridge_shrinks_the_correction_in_proportion():
    gan = PointGAN(ring(), Network([3, 8, 2]), Network([2, 8, 1]), "zero-sum", 16)
    larger, smaller = (
        mixing_corrections(gan, methods.GDA(0.1), 0, steps=2, table_size=3, ridge=ridge)
        for ridge in (10, 100)
    )
    assert larger[0] < 1e-5  # the table is still empty
    assert 9 < larger[1] / smaller[1] < 10


@pytest.mark.parametrize(("gd_steps", "full"), [(20_000, False), (50_000, True)])
def test_gd_on_the_ring_is_judged_where_the_authors_script_ends(gd_steps, full):
    steps = [gd_steps, 100_000, 20_000]
    _, shortfall = scale.of_ring_gan(gans.ring_gan(), [0.01, 0.02, 2e-4], steps, seeds=6)
    assert (shortfall is None) == full


@pytest.mark.parametrize(
    ("width", "steps", "reduced"),
    [
        (128, (50_000, 50_000), [False, False]),
        (128, (50_000, 50), [False, True]),
        (128, (50, 50_000), [True, False]),
        (48, (50_000, 50_000), [True, True]),
    ],
)
def test_a_short_run_on_one_data_set_does_not_reduce_the_other(width, steps, reduced):
    networks = (width, 512, "tanh", 2, "leaking")
    _, shortfall = scale.of_he_gan(networks, (2e-4, 2e-4), steps, 100, 1.0, 6)
    assert [each is not None for each in shortfall] == reduced
