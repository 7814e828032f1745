"""Filling the border, which is the part of an output that lies beyond its source frame.

The border is filled from donors, which are nearby frames that saw that part of the scene. `choosing` picks them.
`donors` prepares them, with `aligning` and `flow`. `painting` has them averaged by `mixing`, and fills
what no donor covers with a blur. It also paints mirrored and black borders.

All but the last stage work on a coarse grid of `cells`. `tiles` and `sampler` read and write the samples in those.
"""
