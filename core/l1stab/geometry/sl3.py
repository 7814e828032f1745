"""Homographies as the group SL(3), and its algebra in 8 coordinates. Every function takes stacks of matrices."""

import numpy as np

from ..types import Array

# The algebra's coordinates. Each smaller motion model is a prefix of them.
X, Y, ROLL, ZOOM, STRETCH, SHEAR, KEYSTONE_X, KEYSTONE_Y = range(8)
MODEL_SIZES = {"translation": 2, "similarity": 4, "affine": 6, "homography": 8}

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

# Both series are short, so each is summed only close to the identity, where the terms left out are negligible.
_EXP_RADIUS = 1 / 16  # the largest coordinate
_EXP_DEGREE = 8
_LOG_RADIUS = 0.1  # the largest entry of M - I
_LOG_DEGREE = 11
_LOG_ROOTS = 6  # square roots of a matrix beyond that radius; they bring a half turn down to 0.05 radians
_ROOT_TOLERANCE = 1e-12  # in the entries of root² - M: a little above what rounding leaves
_ROOT_ITERATIONS = 30  # convergence is quadratic, so a matrix that needs more is taken to have no real root

# Clockwise on screen from the top left, for a rectangle of half-size 1.
CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])


def exp(coordinates: Array) -> Array:
    """(..., d) coordinates, d <= 8, to (..., 3, 3) homographies of determinant 1."""
    size = coordinates.shape[-1]
    matrix = (coordinates @ BASIS[:size].reshape(size, 9)).reshape(*coordinates.shape[:-1], 3, 3)
    # exp M = exp(M / 2^k)^(2^k)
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
    """(..., 3, 3) homographies of any scale to (..., 8) coordinates. NaN where no real logarithm exists."""
    matrices = unimodular(homographies).reshape(-1, 3, 3)
    # log M = 2^k log(M^(1 / 2^k))
    distances = np.abs(matrices - _EYE).max(axis=(1, 2))
    far = ~(distances < _LOG_RADIUS)  # NaN counts as far
    powers = np.ones(len(matrices))
    if far.any():
        roots = matrices[far]
        for _ in range(_LOG_ROOTS):
            roots = _square_root(roots)
        matrices[far] = roots
        powers[far] = 2**_LOG_ROOTS
    # log M = 2 artanh(Z), where Z = (M - I)(M + I)^-1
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
    """(..., 3) rotation vectors, in radians, to (..., 3, 3) matrices."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return exp(np.stack([y, -x, z, zero, zero, zero, -y, x], axis=-1))


def _square_root(matrices: Array) -> Array:
    """The Denman-Beavers iteration. NaN where it does not converge."""
    root, inverse_root = matrices, np.broadcast_to(_EYE, matrices.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ROOT_ITERATIONS):
            root, inverse_root = (root + inverse(inverse_root)) / 2, (inverse_root + inverse(root)) / 2
            converged = np.abs(root @ root - matrices).max(axis=(1, 2)) < _ROOT_TOLERANCE
            if converged.all():
                break
    return np.where(converged[:, None, None], root, np.nan)


def inverse(matrices: Array) -> Array:
    """The inverses. A singular matrix gives non-finite entries, and leaves the rest of the stack alone."""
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
    by_axis = np.swapaxes(points, -1, -2)  # long rows are quicker
    mapped = homographies[..., :2] @ by_axis + homographies[..., 2:]
    projected = mapped[..., :2, :] / mapped[..., 2:, :]
    return np.swapaxes(projected, -1, -2)


def point_jacobian(points: Array) -> Array:
    """(..., 2) points to (..., 2, 8): the derivative of `apply(exp(p), point)` by p, at p = 0."""
    x, y = points[..., 0], points[..., 1]
    one, zero = np.ones_like(x), np.zeros_like(x)
    rows = [[one, zero, -y, x, x, y, -x * x, -x * y], [zero, one, x, y, -y, x, -x * y, -y * y]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def scale_and_shift(scale: Array | tuple[float, float], shift: Array | tuple[float, float] = (0.0, 0.0)) -> Array:
    """The matrix of `point * scale + shift`."""
    return np.array([[scale[0], 0, shift[0]], [0, scale[1], shift[1]], [0, 0, 1.0]])


def pixels_to_unit(area: Array | tuple[int, ...], pixel_aspect: float = 1.0) -> tuple[Array, Array]:
    """Centred, square-pixelled coordinates in which the long side of `area` (x, y, width, height) runs from -1 to 1.

    Returns the matrix from pixels to these coordinates, and the area's half-size in them.
    """
    origin, size = np.array(area[:2], float), np.array(area[2:], float)
    pixel_shape = np.array([pixel_aspect, 1.0])
    long_side = (size * pixel_shape).max()
    scale = 2 * pixel_shape / long_side
    centre = origin + (size - 1) / 2
    half_size = scale * size / 2
    return scale_and_shift(scale, -scale * centre), half_size


def resizing(old: Array | tuple[int, ...], new: Array | tuple[int, ...]) -> Array:
    """Maps the pixels of a picture of size `old` to those of the same picture resized to `new`."""
    scale = np.divide(new, old)
    return scale_and_shift(scale, (scale - 1) / 2)


def change_coordinates(homographies: Array, old_to_new: Array) -> Array:
    return old_to_new @ homographies @ np.linalg.inv(old_to_new)


def grid(half_size: Array, count: int) -> Array:
    """(count², 2) points: the centres of equal cells of a centred rectangle."""
    ticks = (np.arange(count) + 0.5) * 2 / count - 1
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * half_size


def quad_area(quads: Array) -> Array:
    """(..., 4, 2) corners to (...) areas: half the cross product of the diagonals."""
    first, second = quads[..., 2, :] - quads[..., 0, :], quads[..., 3, :] - quads[..., 1, :]
    return (first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2


def quad_sides(quads: Array) -> Array:
    """(..., 4, 2) corners to (..., 4) lengths: top, right, bottom, left."""
    return np.linalg.norm(np.roll(quads, -1, axis=-2) - quads, axis=-1)
