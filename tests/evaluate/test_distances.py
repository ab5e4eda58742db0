import math

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

from nettwin._evaluate.validate import distances
from nettwin._evaluate.validate.distances import normalised_distances, wasserstein_1d, wasserstein_2d


def test_one_dimension_agrees_with_scipy():
    random = np.random.default_rng(0)
    a, b = random.normal(size=17), random.exponential(size=40).round(1)
    assert wasserstein_1d(a, b) == pytest.approx(wasserstein_distance(a, b))


def test_a_shifted_set_is_as_far_as_the_shift():
    a = np.random.default_rng(0).random((30, 2))
    assert wasserstein_2d(a, a[::-1] + np.array([3, 4])) == pytest.approx(5)


@pytest.mark.parametrize("sizes", [(6, 6), (4, 6), (47, 53)])
def test_points_on_a_line_give_the_one_dimensional_distance(sizes):
    random = np.random.default_rng(1)
    a, b = (random.normal(size=size) for size in sizes)
    direction = [0.6, 0.8]
    found = wasserstein_2d(np.outer(a, direction), np.outer(b, direction))
    assert found == pytest.approx(wasserstein_distance(a, b))


def test_opposite_corners_are_one_apart_in_any_units():
    each, joint = normalised_distances([[1, 500, 0]] * 2, [[3, 20, 0]] * 3)
    assert each == pytest.approx([1, 1, 0])
    assert joint == pytest.approx(1)


def test_the_joint_distance_sees_what_the_margins_miss():
    each, joint = normalised_distances([[0, 0], [1, 1]], [[0, 1], [1, 0]])
    assert each == [0, 0]
    assert joint == pytest.approx(1 / math.sqrt(2))


def test_sets_past_the_limit_keep_their_one_dimensional_distances():
    size = distances._MOST_ASSIGNED + 1
    assert normalised_distances(np.zeros((size, 2)), np.ones((size, 2))) == ([1, 1], None)
