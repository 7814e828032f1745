"""A track's sample description, which says how its samples are decoded and shown."""

import re

from .tree import Mp4Box

VIDEO, SOUND, TIMECODE = b"vide", b"soun", b"tmcd"  # These are handler types.
SAMPLE_DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")
DESCRIPTIONS_HEAD_BYTES = 8  # A version and a count come before the first sample description.
# For each handler type whose boxes are carried over, this gives the bytes of the fields that come before them.
FIELD_BYTES = {VIDEO: 78, TIMECODE: 26}
_DEPTH, _PALETTE_ID, _LAST_COLOUR = slice(74, 76), slice(76, 78), slice(84, 86)
_PALETTE_DEPTHS = (1, 2, 4, 8, 33, 34, 36, 40)  # QuickTime adds 32 to the depth of grey.
_PALETTE_ENTRY_BYTES = 8  # The palette's header has this size too.

# These say how the picture is to be shown, and nothing about where, when or by whom it was taken.
FOR_DISPLAY = {b"logs", b"amve", b"gama"}
# These describe the old picture's geometry, or layers of its bitstream that the output lacks.
_UNTRUE = {b"hfov", b"vexu", b"st3d", b"sv3d", b"svmi", b"cmin", b"cmex", b"dvcC", b"dvvC", b"dvwC"}
# The muxer writes these anew, or else the encoder reports the loss of what they state.
_REWRITTEN = {b"colr", b"pasp", b"fiel", b"clap", b"mdcv", b"clli", b"SmDm", b"CoLL"}
_OF_BITSTREAM = {
    *(b"btrt", b"esds", b"m4ds", b"glbl", b"d263", b"dvc1", b"jp2h", b"SMI ", b"cmpd", b"strf", b"avcE", b"hvcE"),
    *(b"chrm", b"almo", b"ccst", b"sinf", b"ACLR", b"APRG", b"ARES", b"ADHR"),
}
_CONFIGURATION = re.compile(rb"[a-z][a-z0-9]{2}C")  # Codecs name their configuration like avcC, hvcC and av1C.


def boxes_start(role: bytes, description: bytes) -> int:
    """The offset of the first box in the body of a sample description. QuickTime may put a palette before it."""
    start = FIELD_BYTES[role]
    if role == VIDEO and int.from_bytes(description[_DEPTH]) in _PALETTE_DEPTHS and not any(description[_PALETTE_ID]):
        start += _PALETTE_ENTRY_BYTES * (int.from_bytes(description[_LAST_COLOUR]) + 2)
    return start


def is_metadata(kind: bytes) -> bool:
    """Whether a box in a sample description says anything that the new encoder and the muxer do not decide."""
    return kind in _UNTRUE or not (kind in _REWRITTEN or kind in _OF_BITSTREAM or _CONFIGURATION.fullmatch(kind))


def is_untrue(box: Mp4Box) -> bool:
    """Whether a box of a sample description would be wrong for the stabilized picture."""
    says_mono = box.kind == b"st3d" and not any(box.body)
    return box.kind in _UNTRUE and not says_mono
