"""Homographies as the group SL(3), and its algebra in 8 coordinates. Every function takes stacks of matrices."""

import numpy as np

from ..hints import Array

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

# Clockwise on screen from the top left, for a rectangle of half-size 1.
CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])


def exp(coordinates: Array) -> Array:
    """(..., d) coordinates, d <= 8, to (..., 3, 3) homographies of determinant 1."""
    size = coordinates.shape[-1]
    matrix = (coordinates @ BASIS[:size].reshape(size, 9)).reshape(*coordinates.shape[:-1], 3, 3)
    squarings = int(np.ceil(np.log2(max(np.abs(coordinates).max(initial=0.0) * 16, 1.0))))
    matrix = matrix / 2**squarings
    result = _EYE + matrix / 8
    for order in range(7, 0, -1):
        result = _EYE + matrix @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def log(homographies: Array) -> Array:
    """(..., 3, 3) homographies of any scale to (..., 8) coordinates. NaN where no real logarithm exists."""
    matrices = unimodular(homographies).reshape(-1, 3, 3)
    far = ~(np.abs(matrices - _EYE).max(axis=(1, 2)) < 0.1)
    factor = np.full(len(matrices), 2.0)
    if far.any():
        roots = matrices[far]
        for _ in range(6):
            roots = _square_root(roots)
        matrices[far], factor[far] = roots, 2.0 * 2**6
    # log M = 2 artanh(Z), where Z = (M - I)(M + I)^-1
    z = (matrices - _EYE) @ inverse(matrices + _EYE)
    square, series = z @ z, _EYE / 11
    for order in (9, 7, 5, 3, 1):
        series = _EYE / order + square @ series
    coordinates = (z @ series).reshape(-1, 9) @ _TO_COORDINATES * factor[:, None]
    return coordinates.reshape(*homographies.shape[:-2], 8)


def rotation(vectors: Array) -> Array:
    """(..., 3) rotation vectors, in radians, to (..., 3, 3) matrices."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return exp(np.stack([y, -x, z, zero, zero, zero, -y, x], axis=-1))


def _square_root(matrices: Array) -> Array:
    """The Denman-Beavers iteration. NaN where it does not converge."""
    root, inverse_root = matrices, np.broadcast_to(_EYE, matrices.shape)
    with np.errstate(all="ignore"):
        for _ in range(30):
            root, inverse_root = (root + inverse(inverse_root)) / 2, (inverse_root + inverse(root)) / 2
            converged = np.abs(root @ root - matrices).max(axis=(1, 2)) < 1e-12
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
        result = adjugate / (a * adjugate[0, 0] + b * adjugate[1, 0] + c * adjugate[2, 0])
    return np.ascontiguousarray(np.moveaxis(result, (0, 1), (-2, -1)))


def unimodular(homographies: Array) -> Array:
    """The same homographies, scaled to determinant 1."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(homographies, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        return homographies / np.cbrt(a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g))[..., None, None]


def apply(homographies: Array, points: Array) -> Array:
    """Map (..., k, 2) points by (..., 3, 3) homographies."""
    mapped = homographies[..., :2] @ np.swapaxes(points, -1, -2) + homographies[..., 2:]  # long rows are quicker
    return np.swapaxes(mapped[..., :2, :] / mapped[..., 2:, :], -1, -2)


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
    shape = np.array([pixel_aspect, 1.0])
    scale = 2 * shape / (size * shape).max()
    return scale_and_shift(scale, -scale * (origin + (size - 1) / 2)), scale * size / 2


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
