"""Finding the steadiest camera path: from a `Motion` and `Settings` to a `Plan`.

The method is that of Bradley, Klivington, Triscari and van der Merwe, "Cinematic-L1 Video Stabilization with a
Log-Homography Model", WACV 2021, https://arxiv.org/abs/2011.08144. Section numbers in this package are the paper's, and
docs/method.md lists where we depart from it.

    section  in the paper                       here
    2.1      logarithm and exponential          geometry.log, geometry.exp
    2.2      w1 |e1|, w2 |e2|, w3 |e3|          terms.objective.first_derivative, second_derivative, third_derivative
    2.2      lb <= p <= ub                      terms.constraints.element_bounds
    2.2      trace(p) = 0                       geometry.BASIS, whose matrices all have a trace of 0
    2.3      valid pixels                       terms.constraints.valid_pixels
    2.3      field of view                      terms.constraints.side_lengths, area
    2.4      fidelity                           terms.objective.fidelity
    2.5      distortion                         terms.objective.diagonal, off_diagonal, keystone
    2.6      saliency constraints               terms.saliency.inclusion
    2.6      centring objective                 terms.saliency.centring
    3        overlapping windows                segments.solve_shot
    3        first three frames must match      segments.pinned_frames

As in the paper, p is the logarithm of a frame's correction, and f is that of a step, which is the motion between two
frames. A shot has n frames, and p has d coordinates. The crop window is the rectangle that a correction moves about in
the source, and that the output shows.

Lengths are in half-widths, which are halves of the picture's long side (see `geometry.pixels_to_unit`). Times are in
thirtieths of a second, so that at 30 fps they count frames. Speeds and accelerations use both units, unless they state
others.
"""

from .planner import solve

__all__ = ["solve"]
