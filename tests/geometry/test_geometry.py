"""The homographies' functions against SciPy and finite differences, and the orientations."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.transform import Rotation

from l1stab import geometry
from l1stab.geometry.orientation import Orientation


@pytest.mark.parametrize("size", [1e-6, 0.02, 0.4])
def test_exp_matches_scipy_and_log_undoes_it(size):
    p = np.random.default_rng(0).normal(0, size, (50, 8))
    expected = [scipy.linalg.expm(np.tensordot(one, geometry.BASIS, 1)) for one in p]
    np.testing.assert_allclose(geometry.exp(p), expected, atol=1e-12)
    np.testing.assert_allclose(geometry.log(-3 * geometry.exp(p)), p, atol=1e-10)


def test_a_half_turn_has_no_logarithm_and_spoils_no_other():
    logs = geometry.log(np.array([np.diag([-1.0, -1, 1]), np.diag([2.0, 2, 1])]))
    assert np.isnan(logs[0]).all()
    assert logs[1, geometry.ZOOM] == pytest.approx(np.log(2))


def test_point_jacobian_matches_finite_differences():
    points = np.random.default_rng(1).uniform(-1, 1, (5, 2))
    moved = (geometry.apply(geometry.exp(1e-7 * np.eye(8)), points) - points) / 1e-7
    np.testing.assert_allclose(geometry.point_jacobian(points), moved.transpose(1, 2, 0), atol=1e-6)


def test_rotation_matches_scipy():
    vectors = np.random.default_rng(2).normal(0, 0.5, (9, 3))
    np.testing.assert_allclose(geometry.rotation(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12)


def test_unit_coordinates_are_centred_and_square():
    matrix, half_size = geometry.pixels_to_unit((0, 0, 1440, 1080), 4 / 3)
    np.testing.assert_allclose(half_size, [1, 9 / 16])
    np.testing.assert_allclose(geometry.apply(matrix, np.array([[-0.5, -0.5]])), [-half_size])


@pytest.mark.parametrize("turn", [Orientation(*flags) for flags in itertools.product([False, True], repeat=3)])
def test_an_orientations_views_and_matrix_agree(turn):
    stored = np.arange(12).reshape(3, 4)
    upright = turn.upright(stored)
    x, y, _ = (turn.to_upright((4, 3)) @ [1, 2, 1]).astype(int)
    assert upright[y, x] == stored[2, 1]
    assert Orientation.of(upright) == turn
    assert turn.stored(upright).strides == stored.strides
