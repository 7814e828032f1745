// A frame's correction as a mapping of points. As in the core, the top-left pixel's centre is at (0, 0).

import { clamp } from "./dom.js";

const INVERSE_ITERATIONS = 3; // The wobble is smooth, so its inverse converges in this many steps.

export function project([a, b, c, d, e, f, g, h, i], [x, y]) {
  const depth = g * x + h * y + i;
  return [(a * x + b * y + c) / depth, (d * x + e * y + f) / depth];
}

/** A homography's inverse, up to scale. */
function adjugate([a, b, c, d, e, f, g, h, i]) {
  const rows = [
    [e * i - f * h, c * h - b * i, b * f - c * e],
    [f * g - d * i, a * i - c * g, c * d - a * f],
    [d * h - e * g, b * g - a * h, a * e - b * d],
  ];
  return rows.flat();
}

/** The first of the four control points of a uniform cubic B-spline that act at a place from 0 to 1, and their weights. */
function splineBasis(place, count) {
  const along = clamp(place, 0, 1 - 1e-9) * (count - 3);
  const t = along % 1;
  const sixfold = [(1 - t) ** 3, 3 * t ** 3 - 6 * t ** 2 + 4, -3 * t ** 3 + 3 * t ** 2 + 3 * t + 1, t ** 3];
  return [Math.floor(along), sixfold.map((weight) => weight / 6)];
}

/** The shift that a wobble's control points give at a pixel of a source of this size. */
export function wobbleAt(wobble, [x, y], size) {
  const shift = [0, 0];
  if (!wobble) return shift;
  const [top, down] = splineBasis((y + 0.5) / size[1], wobble.length);
  const [left, across] = splineBasis((x + 0.5) / size[0], wobble[0].length);
  for (let row = 0; row < 4; row++) {
    for (let column = 0; column < 4; column++) {
      const control = wobble[top + row][left + column];
      shift[0] += down[row] * across[column] * control[0];
      shift[1] += down[row] * across[column] * control[1];
    }
  }
  return shift;
}

export function toSource(correction, point, size) {
  const place = project(correction.outputToSource, point);
  const shift = wobbleAt(correction.wobble, place, size);
  return [place[0] + shift[0], place[1] + shift[1]];
}

export function toOutput(correction, point, size) {
  let place = point;
  for (let step = 0; step < INVERSE_ITERATIONS; step++) {
    const shift = wobbleAt(correction.wobble, place, size);
    place = [point[0] - shift[0], point[1] - shift[1]];
  }
  return project(adjugate(correction.outputToSource), place);
}

/** The x, y, width and height of the output's picture, inside any bars. */
export function outputArea({ area }, size, outputSize) {
  return [area[0], area[1], area[2] + outputSize[0] - size[0], area[3] + outputSize[1] - size[1]];
}

/** Points around a box, with so many steps along each side. */
export function boxOutline([x, y, width, height], steps = 1) {
  const shares = Array.from({ length: steps }, (_, step) => step / steps);
  const sides = [(t) => [t, 0], (t) => [1, t], (t) => [1 - t, 1], (t) => [0, 1 - t]];
  return sides.flatMap((side) => shares.map(side)).map(([u, v]) => [x - 0.5 + u * width, y - 0.5 + v * height]);
}
