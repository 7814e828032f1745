"""Warping planes of each depth, subsampling and orientation."""

import cv2
import numpy as np
import pytest

from l1stab import Plan, Plane, geometry, warp_frame
from l1stab.demo import town
from l1stab.errors import UsageError
from l1stab.geometry import mesh
from l1stab.warp import reference
from support import psnr

SIZE = (320, 200)
MATRIX = np.array([[0.81, 0.02, 21.3], [-0.015, 0.82, 24.6], [4e-5, -3e-5, 1]])


def warped(source, matrix=MATRIX, interpolation="bicubic", target=None, **plane):
    target = np.zeros_like(source) if target is None else target
    plan = Plan(output_to_source=[matrix], size=SIZE, output_size=SIZE, interpolation=interpolation)
    warp_frame(plan, 0, [Plane(source, target, **plane)])
    return target


@pytest.mark.parametrize("interpolation", ["bilinear", "bicubic", "lanczos"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float16, np.float32])
def test_the_identity_changes_no_sample(dtype, interpolation):
    source = town(*SIZE, 0)[..., 1].astype(dtype)
    np.testing.assert_allclose(warped(source, np.eye(3), interpolation), source, atol=1e-3)


@pytest.mark.parametrize(
    ("step", "offset"), [((2, 2), (0, 0.5)), ((2, 2), (0.5, 0.5)), ((2, 1), (0, 0)), ((4, 1), (1.5, 0))]
)
def test_a_subsampled_plane_lands_where_luma_does(step, offset):
    """A plane that holds its own samples' luma coordinates must come out holding their mapped ones."""
    places = np.dstack(
        np.meshgrid(*(np.arange(side // s) * s + o for side, s, o in zip(SIZE, step, offset, strict=True)))
    )
    for axis in 0, 1:
        result = warped(places[..., axis].astype(np.float32), step=step, offset=offset)
        assert abs((result - geometry.apply(MATRIX, places)[..., axis]).mean()) < 0.01


def test_ringing_stays_within_the_bit_depth():
    assert (
        warped(np.kron(np.indices((25, 40)).sum(axis=0) % 2, np.full((8, 8), 1023)).astype(np.uint16), peak=1023).max()
        == 1023
    )


def test_turned_views_give_the_same_picture():
    upright = cv2.GaussianBlur(town(*SIZE, 0)[..., 1], (0, 0), 1)
    turned = np.rot90(np.rot90(upright, -1).copy())
    for target in np.zeros(SIZE[::-1], np.uint8), np.rot90(np.zeros(SIZE, np.uint8)):
        assert psnr(warped(turned, target=target), warped(upright)) > 55


@pytest.mark.parametrize("turns", range(4))
def test_the_wobble_is_added_in_the_same_lookup(turns):
    wobble = np.random.default_rng(0).normal(0, 1, (1, 6, 7, 2))
    plan = Plan(output_to_source=[MATRIX], size=SIZE, output_size=SIZE, wobble=wobble, interpolation="bilinear")
    places = np.dstack(np.meshgrid(np.arange(160) * 2.0, np.arange(100) * 2 + 0.5))
    expected = geometry.apply(MATRIX, places).reshape(-1, 2)
    expected += mesh.at(plan.wobble[0], expected, SIZE)
    for axis in 0, 1:
        source = np.rot90(np.rot90(places[..., axis], turns).astype(np.float32, order="C"), -turns)
        warp_frame(plan, 0, [Plane(source, result := np.zeros_like(source), (2, 2), (0, 0.5))])
        assert np.abs(result.ravel() - expected[:, axis]).max() < 0.08


PLANE = np.zeros(SIZE[::-1], np.uint8)
MISTAKES = {
    "target is read-only": (PLANE, np.frombuffer(PLANE.tobytes(), np.uint8).reshape(PLANE.shape)),
    r"target has the shape \(320, 200\). Give one of \(200, 320\)": (PLANE, PLANE.T.copy()),
    r"source has the shape \(200, 320, 3\)": (np.dstack([PLANE] * 3), PLANE.copy()),
    "source is not an array of samples": (PLANE.astype(np.int64), PLANE.copy()),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_callers_mistake_is_named_and_leaves_the_kernel_on(monkeypatch, message):
    source, target = MISTAKES[message]
    with pytest.raises(UsageError, match=message):
        warped(source, target=target)
    monkeypatch.setattr(reference, "resample", None)
    assert warped(PLANE + 7).min() == 7
