from common import methods
from common.datasets.points import ring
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
