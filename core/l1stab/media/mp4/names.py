"""The names by which messages refer to boxes."""

XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
C2PA_UUID = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")
SPHERICAL_UUID = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
SONY_PROFILE_UUID = bytes.fromhex("50524f4621d24fcebb88695cfac9c740")
_GOPRO = (b"GPMF", b"FIRM", b"LENS", b"CAME", b"SETT", b"MUID", b"BCID", b"GUMI", b"AMBA", b"MINF")
_LABELS = {
    XMP_UUID: "XMP",
    b"XMP_": "XMP",
    C2PA_UUID: "Content Credentials (C2PA)",
    b"amve": "ambient viewing environment (amve)",
    b"sefd": "Samsung's trailer with its slow-motion marks",
    b"HMMT": "GoPro's HiLights",
    b"gps ": "the dashcam's GPS index",
    b"inst": "Insta360's trailer with its gyro data",
    b"xml ": "the camera's XML",
    b"\xa9TIM": "start timecode",
    **dict.fromkeys(_GOPRO, "GoPro's camera settings"),
}


def label(identity: bytes) -> str:
    """The name to show for a box, given its kind or, for a `uuid` box, its UUID."""
    if identity in _LABELS:
        return _LABELS[identity]
    text = identity.decode("latin-1")
    is_legible = len(identity) == 4 and text.isprintable()
    return f"box {text.strip() if is_legible else identity.hex()}"
