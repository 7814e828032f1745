import subprocess
import sys

import cv2
import numpy as np
import pytest

from l1stab import geometry
from l1stab.demo.synthetic import town
from l1stab.warp import kernel, reference
from support import corners, psnr

KINDS = [
    (np.uint8, 255, None),
    (np.uint16, 1023, 1023),
    (np.uint16, 65535, None),
    (np.float16, 1, None),
    (np.float32, 1, None),
]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("dtype", "white", "peak"), KINDS)
def test_the_kernel_agrees_with_opencv_up_to_the_edges(dtype, white, peak, seed):
    rng = np.random.default_rng(seed)
    width, height = int(rng.integers(17, 640)), int(rng.integers(17, 200))
    source = (town(640, 360, 0)[160:, :, 1] / 255 * white).astype(dtype)[:height, :width]
    turn = geometry.exp(rng.normal(0, [0.05, 0.02, 0.02, 0.1, 0.01, 0.01, 0.02, 0.02] * np.array(0.5 + seed / 20)))
    matrix = geometry.change_coordinates(turn, np.linalg.inv(geometry.pixels_to_unit((0, 0, width, height))[0]))
    # Stretched until its corners touch the source's four edges.
    reached = geometry.apply(matrix, corners((width, height)))
    scale = (width, height) / np.ptp(reached, axis=0)
    matrix = geometry.scale_and_shift(scale, -0.5 - scale * reached.min(axis=0)) @ matrix
    offsets = cv2.GaussianBlur(rng.normal(0, width / 100, (25, 25, 2)), (0, 0), 3) if seed % 2 else None
    padded, expected = np.zeros((height + 2, width + 40), dtype), np.empty_like(source)
    assert kernel.resample(source, ours := padded[1:-1, 20:-20], matrix, offsets, peak)
    reference.resample(source, expected, matrix, offsets, "bicubic", peak)
    for part in np.s_[:], np.s_[:2], np.s_[-2:], np.s_[:, :2], np.s_[:, -2:]:
        assert psnr(ours[part], expected[part], white) > 50
    assert np.count_nonzero(padded) == np.count_nonzero(ours)


@pytest.mark.parametrize("shift", [(0, 900), (0, -900), (-2, 0), (2, 0)])
def test_beyond_the_source_its_edge_repeats(shift):
    source, matrix = np.ascontiguousarray(town(640, 360, 0)[200:260, :90, 1]), geometry.scale_and_shift((1, 1), shift)
    ours, expected = np.empty_like(source), np.empty_like(source)
    assert kernel.resample(source, ours, matrix, None, None)
    reference.resample(source, expected, matrix, None, "bicubic", None)
    np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize(
    "matrix",
    [
        geometry.exp(np.array([0, 0, 0.5])),
        np.diag([-1.0, 1, 1]),
        np.zeros((3, 3)),
        geometry.scale_and_shift((1, 1), (9, 0)),
    ],
)
def test_mappings_that_it_cannot_take_are_left_to_opencv(matrix):
    assert not kernel.resample(np.zeros((40, 40), np.uint8), np.zeros((40, 40), np.uint8), matrix, None, None)


def test_without_numba_opencv_does_the_work(shaky, tmp_path):
    code = "import sys; sys.modules['numba'] = None; import l1stab; l1stab.stabilize(*sys.argv[1:])"
    subprocess.run([sys.executable, "-c", code, shaky, tmp_path / "out.mp4"], check=True)
    assert (tmp_path / "out.mp4").stat().st_size
