"""Homographies as the Lie group SL(3), and their logarithms as 8 coordinates of its algebra (the paper's section 2.1).

Wherever a shape begins with "...", the function takes a stack of any shape.
"""

import numpy as np

from ..types import Array

# These index the algebra's coordinates. Each smaller motion model uses only the first few.
X, Y, ROLL, ZOOM, STRETCH, SHEAR, KEYSTONE_X, KEYSTONE_Y = range(8)
MODEL_SIZES = {"translation": 2, "similarity": 4, "affine": 6, "homography": 8}
WIDEST_LENS_RATIO = -2.0  # This is the ratio of keystone to shift for a turning camera that sees 110 degrees.

# There is one matrix for each coordinate. Each has a trace of 0, so the paper's trace constraint always holds.
BASIS = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
        [[1 / 3, 0, 0], [0, 1 / 3, 0], [0, 0, -2 / 3]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
    ]
)
_TO_COORDINATES = np.linalg.pinv(BASIS.reshape(8, 9))
_EYE = np.eye(3)

# The series for exp and log are short, so each is summed only close to the identity, where the rest is negligible.
_EXP_RADIUS = 1 / 16  # The series for exp is summed where no coordinate exceeds this.
_EXP_DEGREE = 8  # It ends at this power.
_LOG_RADIUS = 0.1  # The series for log is summed where every entry of M - I is smaller than this.
_LOG_DEGREE = 11  # It ends at this power.
_LOG_ROOTS = 6  # Beyond that radius, this many square roots are taken first. They reduce a half turn to 0.05 radians.
_ROOT_TOLERANCE = 1e-12  # The entries of root² - M may be this large, which is a little above what rounding leaves.
_ROOT_ITERATIONS = 30  # Convergence is quadratic, so a matrix that needs more is taken to have no real root.

# These are the corners of a square of half-size 1, clockwise on screen from the top left.
CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])


def exp(coordinates: Array) -> Array:
    """The (..., 3, 3) homographies, of determinant 1, whose logarithms have these (..., d) coordinates, with d <= 8."""
    size = coordinates.shape[-1]
    matrix = (coordinates @ BASIS[:size].reshape(size, 9)).reshape(*coordinates.shape[:-1], 3, 3)
    # Scaling and squaring uses exp M = exp(M / 2^k)^(2^k).
    excess = np.abs(coordinates).max(initial=0.0) / _EXP_RADIUS
    squarings = int(np.ceil(np.log2(max(excess, 1.0))))
    matrix = matrix / 2**squarings
    result = _EYE + matrix / _EXP_DEGREE
    for order in range(_EXP_DEGREE - 1, 0, -1):
        result = _EYE + matrix @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def log(homographies: Array) -> Array:
    """The (..., 8) coordinates of the logarithms of (..., 3, 3) homographies, or NaN where no real logarithm exists."""
    matrices = unimodular(homographies).reshape(-1, 3, 3)
    # Inverse scaling and squaring uses log M = 2^k log(M^(1 / 2^k)).
    distances = np.abs(matrices - _EYE).max(axis=(1, 2))
    far = ~(distances < _LOG_RADIUS)  # NaN counts as far.
    powers = np.ones(len(matrices))
    if far.any():
        roots = matrices[far]
        for _ in range(_LOG_ROOTS):
            roots = _square_root(roots)
        matrices[far] = roots
        powers[far] = 2**_LOG_ROOTS
    # Near the identity, log M = 2 artanh(Z), where Z = (M - I)(M + I)^-1.
    z = (matrices - _EYE) @ inverse(matrices + _EYE)
    halves = _artanh(z).reshape(-1, 9) @ _TO_COORDINATES
    coordinates = halves * (2 * powers[:, None])
    return coordinates.reshape(*homographies.shape[:-2], 8)


def _artanh(z: Array) -> Array:
    """Z + Z³/3 + Z⁵/5 + ..., by Horner's rule."""
    square = z @ z
    series = _EYE / _LOG_DEGREE
    for order in range(_LOG_DEGREE - 2, 0, -2):
        series = _EYE / order + square @ series
    return z @ series


def rotation(vectors: Array) -> Array:
    """The (..., 3, 3) matrices of (..., 3) rotation vectors, whose lengths are angles in radians."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return exp(np.stack([y, -x, z, zero, zero, zero, -y, x], axis=-1))


def _square_root(matrices: Array) -> Array:
    """The square roots by the Denman-Beavers iteration, or NaN where it does not converge."""
    root, inverse_root = matrices, np.broadcast_to(_EYE, matrices.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ROOT_ITERATIONS):
            root, inverse_root = (root + inverse(inverse_root)) / 2, (inverse_root + inverse(root)) / 2
            converged = np.abs(root @ root - matrices).max(axis=(1, 2)) < _ROOT_TOLERANCE
            if converged.all():
                break
    return np.where(converged[:, None, None], root, np.nan)


def inverse(matrices: Array) -> Array:
    """The inverses of (..., 3, 3) matrices. A singular one gives non-finite entries, and does not affect the rest."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices, (-2, -1), (0, 1))
    adjugate = np.array(
        [
            [e * i - f * h, c * h - b * i, b * f - c * e],
            [f * g - d * i, a * i - c * g, c * d - a * f],
            [d * h - e * g, b * g - a * h, a * e - b * d],
        ]
    )
    with np.errstate(all="ignore"):
        determinant = a * adjugate[0, 0] + b * adjugate[1, 0] + c * adjugate[2, 0]
        result = adjugate / determinant
    return np.ascontiguousarray(np.moveaxis(result, (0, 1), (-2, -1)))


def unimodular(homographies: Array) -> Array:
    """The same homographies, scaled to determinant 1."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(homographies, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        determinant = a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)
        return homographies / np.cbrt(determinant)[..., None, None]


def apply(homographies: Array, points: Array) -> Array:
    """Map (..., k, 2) points by (..., 3, 3) homographies."""
    by_axis = np.swapaxes(points, -1, -2)  # NumPy is quicker on long rows.
    mapped = homographies[..., :2] @ by_axis + homographies[..., 2:]
    projected = mapped[..., :2, :] / mapped[..., 2:, :]
    return np.swapaxes(projected, -1, -2)


def point_jacobian(points: Array) -> Array:
    """The (..., 2, 8) derivatives of `apply(exp(p), point)` with respect to p, at p = 0, for (..., 2) points."""
    x, y = points[..., 0], points[..., 1]
    one, zero = np.ones_like(x), np.zeros_like(x)
    rows = [[one, zero, -y, x, x, y, -x * x, -x * y], [zero, one, x, y, -y, x, -x * y, -y * y]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def scale_and_shift(scale: Array | tuple[float, float], shift: Array | tuple[float, float] = (0.0, 0.0)) -> Array:
    """The matrix of `point * scale + shift`."""
    return np.array([[scale[0], 0, shift[0]], [0, scale[1], shift[1]], [0, 0, 1.0]])


def pixels_to_unit(area: Array | tuple[int, ...], pixel_aspect: float = 1.0) -> tuple[Array, Array]:
    """The matrix from pixels to unit coordinates, and the half-size of `area` (x, y, width, height) in those.

    Unit coordinates have their origin at the area's centre, and the same scale along both axes. The area's long side
    runs from -1 to 1. So the unit of length is half of the long side, which is called a half-width.
    """
    origin, size = np.array(area[:2], float), np.array(area[2:], float)
    pixel_shape = np.array([pixel_aspect, 1.0])
    long_side = (size * pixel_shape).max()
    scale = 2 * pixel_shape / long_side
    centre = origin + (size - 1) / 2
    half_size = scale * size / 2
    return scale_and_shift(scale, -scale * centre), half_size


def resizing(old: Array | tuple[int, ...], new: Array | tuple[int, ...]) -> Array:
    """The matrix from the pixels of a picture of size `old` to those of the same picture resized to `new`."""
    scale = np.divide(new, old)
    return scale_and_shift(scale, (scale - 1) / 2)


def resized_areas(areas: Array, scale: Array) -> Array:
    """(n, 4) rectangles of x, y, width and height in a picture that is scaled by these factors, in whole pixels."""
    first, last = np.round(areas[:, :2] * scale), np.round((areas[:, :2] + areas[:, 2:]) * scale)
    return np.hstack([first, last - first])


def change_coordinates(homographies: Array, old_to_new: Array) -> Array:
    """The same homographies, expressed in the coordinates that `old_to_new` leads to."""
    return old_to_new @ homographies @ np.linalg.inv(old_to_new)


def corner_moves(homographies: Array, size: tuple[int, int]) -> Array:
    """The (n,) mean distances in pixels by which (n, 3, 3) homographies move the corners of a picture of this size."""
    corners = (CORNERS + 1) / 2 * size
    return np.linalg.norm(apply(homographies, corners) - corners, axis=2).mean(axis=1)


def grid(half_size: Array, count: int) -> Array:
    """The (count², 2) centres of the equal cells of a rectangle that is centred on the origin."""
    ticks = (np.arange(count) + 0.5) * 2 / count - 1
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * half_size


def quad_area(quads: Array) -> Array:
    """The (...) areas of quadrilaterals with (..., 4, 2) corners. Each is half the cross product of the diagonals."""
    first, second = quads[..., 2, :] - quads[..., 0, :], quads[..., 3, :] - quads[..., 1, :]
    return (first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2


def quad_sides(quads: Array) -> Array:
    """The (..., 4) side lengths of quadrilaterals with (..., 4, 2) corners: top, right, bottom and left."""
    return np.linalg.norm(np.roll(quads, -1, axis=-2) - quads, axis=-1)
