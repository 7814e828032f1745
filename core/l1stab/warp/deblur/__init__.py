"""Giving a blurred frame back its detail, from the sharper frames around it.

This follows Delbracio and Sapiro's Fourier burst accumulation: a smear removes some spatial frequencies and leaves the
others, so each frequency is taken from the frames that still have it. `aligning` lays the donors on the frame, `fusing`
mixes their spectra, and `restoring` applies that to a frame's planes.
"""

from .restoring import restored, to_donors

__all__ = ["restored", "to_donors"]
