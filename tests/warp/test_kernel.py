"""The compiled resampling: its agreement with OpenCV, its memory safety, and what happens where it cannot run."""

import os
import subprocess
import sys

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.demo import town
from l1stab.jit.lanes import HAS_AVX2, HAS_AVX512_SHORTS
from l1stab.warp import kernel, reference
from l1stab.warp.kernel import filters
from support import corners, psnr, read

KINDS = [
    (np.uint8, 255, None),
    (np.uint16, 1023, 1023),
    (np.uint16, 65535, None),
    (np.float16, 1, None),
    (np.float32, 1, None),
]
INTERPOLATIONS = ["bilinear", "bicubic", "lanczos"]
# Each interpolation and each type is tested with one pass and with two. Every pairing would take minutes to compile.
CASES = [("bicubic", *kind) for kind in KINDS] + [("bilinear", *KINDS[0]), ("lanczos", *KINDS[0])]


def picture(width, height, dtype=np.uint8, white=255):
    return (town(640, 360, 0)[160:, :, 1] / 255 * white).astype(dtype)[:height, :width]


def homography(coordinates, size):
    """The matrix, in pixels of a picture of this size, whose logarithm has these coordinates."""
    to_pixels = np.linalg.inv(geometry.pixels_to_unit((0, 0, *size))[0])
    return geometry.change_coordinates(geometry.exp(np.array(coordinates, float)), to_pixels)


@pytest.mark.parametrize("roll", [0, 0.4])
@pytest.mark.parametrize(("interpolation", "dtype", "white", "peak"), CASES)
def test_the_kernel_agrees_with_opencv_up_to_the_edges(interpolation, dtype, white, peak, roll):
    least = 45 if interpolation == "lanczos" else 50  # OpenCV's Lanczos rounds places to a 32nd of a sample.
    for seed in range(10):
        rng = np.random.default_rng(seed)
        width, height = int(rng.integers(17, 640)), int(rng.integers(17, 200))
        source = picture(width, height, dtype, white)
        spread = np.array([0.05, 0.02, 0.02, 0.1, 0.01, 0.01, 0.02, 0.02]) * (0.5 + seed / 20)
        matrix = homography(rng.normal([0, 0, roll * (seed - 4.5), 0, 0, 0, 0, 0], spread), (width, height))
        if not roll:  # The picture is stretched until its corners touch the source's four edges.
            reached = geometry.apply(matrix, corners((width, height)))
            scale = (width, height) / np.ptp(reached, axis=0)
            matrix = geometry.scale_and_shift(scale, -0.5 - scale * reached.min(axis=0)) @ matrix
        offsets = cv2.GaussianBlur(rng.normal(0, width / 100, (25, 25, 2)), (0, 0), 3) if seed % 2 else None
        padded, expected = np.zeros((height + 2, width + 40), dtype), np.empty_like(source)
        assert kernel.resample(source, ours := padded[1:-1, 20:-20], matrix, offsets, interpolation, peak)
        reference.resample(source, expected, matrix, offsets, interpolation, peak)
        for part in np.s_[:], np.s_[:2], np.s_[-2:], np.s_[:, :2], np.s_[:, -2:]:
            assert psnr(ours[part], expected[part], white) > least
        assert np.count_nonzero(padded) == np.count_nonzero(ours)


def test_8_bits_come_out_as_floats_do_even_where_black_meets_white():
    # Noise of only black and white has the largest overshoot, and shows the smallest error in a place.
    for seed in range(12):
        rng = np.random.default_rng(seed)
        width, height = int(rng.integers(16, 700)), int(rng.integers(16, 300))
        source = 255 * rng.integers(0, 2, (height, width), np.uint8)
        scale, slope = rng.uniform(0.7, 1.2), rng.uniform(-0.06, 0.06)
        matrix = np.array([[scale, -slope, 0.3], [slope, scale, -5], [0, 0, 1]])
        offsets = rng.normal(0, width / 5000, (25, 25, 2)) if seed % 2 else None
        ours, exact = np.empty_like(source), np.empty(source.shape, np.float32)
        assert kernel.resample(source, ours, matrix, offsets, "bicubic", None, has_border=True)
        assert kernel.resample(source.astype(np.float32), exact, matrix, offsets, "bicubic", None, has_border=True)
        assert np.abs(ours - exact.clip(0, 255)).max() < 2.5
        assert psnr(ours, exact.clip(0, 255)) > 55


def test_lanczos_weights_are_within_a_step_of_16_bits():
    t = np.linspace(0, 1, 1001)
    distances = t - np.arange(-3, 5)[:, None]
    exact = np.sinc(distances) * np.sinc(distances / 4)
    np.testing.assert_allclose(filters.weights(8, t), exact / exact.sum(axis=0), rtol=0, atol=2**-16)


@pytest.mark.parametrize("scale", [(0.13, 0.5), (0.99, 1), (1.07, 1), (3, 3), (19, 1), (-1, 1), (1, -1)])
@pytest.mark.parametrize("slope", [0, 0.07, -0.095])
def test_every_lane_is_right_at_any_scale_and_slope(scale, slope):
    source, size = picture(640, 200), (33, 40)
    matrix = geometry.scale_and_shift((1, 1), (320.3, 100.6)) @ [[1, 0, 0], [slope, 1, 0], [0, 0, 1]]
    matrix = matrix @ geometry.scale_and_shift(scale, -np.multiply(scale, size) / 2)
    ours, expected = np.empty(size[::-1], np.uint8), np.empty(size[::-1], np.uint8)
    assert kernel.resample(source, ours, matrix, None, "bicubic", None)
    reference.resample(source, expected, matrix, None, "bicubic", None)
    assert psnr(ours, expected) > 45


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("shift", [(0, 900), (0, -900), (-2, 0), (2, 0), (9, 3), (-900, 900)])
def test_beyond_the_source_its_edge_repeats(shift, interpolation):
    source, matrix = picture(90, 60), geometry.scale_and_shift((1, 1), shift)
    ours = np.empty_like(source)
    assert kernel.resample(source, ours, matrix, None, interpolation, None)
    rows, columns = (np.arange(60) + shift[1]).clip(0, 59), (np.arange(90) + shift[0]).clip(0, 89)
    np.testing.assert_array_equal(ours, source[rows][:, columns])


@pytest.mark.parametrize("roll", [0.02, 0.4])
def test_floats_stay_exactly_flat_and_come_through_the_identity_exactly(roll):
    noise = np.random.default_rng(0).random((150, 90), np.float32)
    ours = np.empty_like(noise)
    assert kernel.resample(noise, ours, np.eye(3), None, "bicubic", None)
    np.testing.assert_array_equal(ours, noise)
    assert kernel.resample(
        np.full_like(noise, 0.3), ours, homography([0, 0, roll, -0.2], (90, 150)), None, "bicubic", None
    )
    assert (ours == np.float32(0.3)).all()


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), np.array([[1, 0, 0], [0, 1, 0], [-0.05, 0, 1]])])
def test_a_mapping_through_infinity_is_left_to_opencv(matrix):
    plane = np.zeros((40, 40), np.uint8)
    assert not kernel.resample(plane, plane.copy(), matrix, None, "bicubic", None)


# This script puts planes next to protected memory pages, and resamples them by mappings from mild to absurd.
FENCED = """
import ctypes, mmap, sys
import numpy as np
from l1stab.warp import kernel, reference

def fenced(height, width, at_end):
    page = mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, 12 * page), np.uint8)
    for fence in memory[:page], memory[-page:]:
        start, size = ctypes.c_void_p(fence.ctypes.data), ctypes.c_size_t(page)
        if sys.platform == "win32":
            assert ctypes.windll.kernel32.VirtualProtect(start, size, 1, ctypes.byref(ctypes.c_ulong()))
        else:
            assert not ctypes.CDLL(None).mprotect(start, size, 0)
    inside = memory[page:-page]
    return (inside[-height * width :] if at_end else inside[: height * width]).reshape(height, width)

rng = np.random.default_rng(0)
for trial in range(600):
    source, target = (fenced(*rng.integers(16, 100, 2), trial % 2) for _ in range(2))
    source[:] = np.add.outer(np.arange(len(source)), np.arange(source.shape[1]))
    wildness = 10.0 ** rng.integers(-2, 3)
    matrix = np.eye(3) + wildness * rng.normal(0, [[0.3, 0.1, 30], [0.1, 0.3, 30], [1e-4, 1e-4, 0]])
    offsets = rng.normal(0, 0.1 * wildness, (5, 5, 2))
    if trial % 50 == 0:
        offsets[2, 2] = rng.choice([np.nan, np.inf, 1e30])
    has_border = trial % 3 > 0
    has_run = kernel.resample(source, target, matrix, offsets, "bicubic", None, has_border)
    if wildness < 1 and trial % 50 and not has_border:
        assert has_run
        reference.resample(source, expected := target.copy(), matrix, offsets, "bicubic", None)
        assert np.abs(target.astype(int) - expected).max() <= 1
"""


PROCESSORS = {"this": {}, "plain": {"NUMBA_CPU_NAME": "generic"}}
if HAS_AVX2:  # Some virtual machines report this name. Numba then leaves out the AVX that the processor has.
    PROCESSORS["virtual"] = {"NUMBA_CPU_NAME": "nocona"}
if HAS_AVX512_SHORTS:  # The code for AVX2 would otherwise never run here.
    PROCESSORS["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


@pytest.mark.parametrize("processor", PROCESSORS)
def test_it_keeps_within_the_planes_on_this_processor_and_on_plainer_ones(processor):
    subprocess.run([sys.executable, "-c", FENCED], env=os.environ | PROCESSORS[processor], check=True)


STABILIZE = "import sys, l1stab; l1stab.stabilize(*sys.argv[1:], encoding=l1stab.Encoding(lossless=True))"
OBSTACLES = {
    "no numba": "import sys; sys.modules['numba'] = None",
    "no compiler": "import numba.core.dispatcher as d; d.Dispatcher.compile = lambda *_: 1 / 0",
}


@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_where_the_kernel_cannot_run_opencv_does_the_work(shaky, tmp_path, monkeypatch, obstacle):
    command = [sys.executable, "-c", f"{OBSTACLES[obstacle]}; {STABILIZE}", shaky, tmp_path / "opencv.mkv"]
    warned = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert warned.count("Warning: The compiled code cannot run") == (obstacle == "no compiler")
    monkeypatch.setattr(reference, "resample", None)  # This run must not fall back as well.
    l1stab.stabilize(shaky, tmp_path / "kernel.mkv", encoding=l1stab.Encoding(lossless=True))
    assert psnr(read(tmp_path / "opencv.mkv"), np.array(read(tmp_path / "kernel.mkv"))) > 45


def test_numba_never_loads_while_the_loaded_libraries_are_listed(shaky, tmp_path):
    # Together these two can deadlock in the system's loader. The listing is made slow, so that they would meet.
    code = f"""
import sys, time, threadpoolctl

def slowly(self, list_libraries=threadpoolctl.ThreadpoolController.__init__):
    loaded = {{name for name in list(sys.modules) if name.startswith(("numba", "llvmlite"))}}
    time.sleep(0.3)
    assert loaded == {{name for name in list(sys.modules) if name.startswith(("numba", "llvmlite"))}}
    list_libraries(self)

threadpoolctl.ThreadpoolController.__init__ = slowly
{STABILIZE}"""
    subprocess.run([sys.executable, "-c", code, shaky, tmp_path / "out.mkv"], check=True)
