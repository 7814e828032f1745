"""The source's metadata boxes, joined with the movie box that a muxer wrote."""

from .items import ITUNES, Meta
from .reading import DESCRIBED, DESCRIPTIONS_HEAD, SAMPLE_DESCRIPTIONS, Metadata, Track, date_field, role_of
from .stale_metadata import names_encoder, user_text
from .tree import Box, body_of, children, join, with_body

_HEADERS = {b"tkhd": (b"tkhd",), b"mdhd": (b"mdia", b"mdhd")}


def merge_movie(movie: bytes, metadata: Metadata) -> tuple[bytes, list[Track]]:
    """The new body of `moov`, and the tracks that have no counterpart in it."""
    header = body_of(movie, b"mvhd")
    has_sources_date = int.from_bytes(header[date_field(header)]) == metadata.created
    waiting = list(metadata.tracks)
    boxes = children(movie)
    for index, box in enumerate(boxes):
        if box.kind != b"trak":
            continue
        role = role_of(body_of(box.body, b"mdia", b"hdlr"), body_of(box.body, *SAMPLE_DESCRIPTIONS))
        track = next((track for track in waiting if track.role == role), None)
        if track:
            waiting.remove(track)
            body = _merge_track(box.body, track)
            boxes[index] = Box(box.kind, _dated(body, track) if has_sources_date else body)
    return join(_merge(boxes, metadata.movie)), waiting


def _merge_track(body: bytes, track: Track) -> bytes:
    if track.described:
        descriptions = body_of(body, *SAMPLE_DESCRIPTIONS)
        first, *others = children(descriptions[DESCRIPTIONS_HEAD:])
        fixed, _ = DESCRIBED[track.role]
        inner = _merge(children(first.body[fixed:]), track.described)
        first = Box(first.kind, first.body[:fixed] + join(inner))
        body = with_body(body, SAMPLE_DESCRIPTIONS, descriptions[:DESCRIPTIONS_HEAD] + join([first, *others]))
    media = _merge(children(body_of(body, b"mdia")), track.media)
    body = with_body(body, (b"mdia",), join(media))
    return join(_merge(children(body), track.boxes))


def _dated(body: bytes, track: Track) -> bytes:
    """The muxer gives every track the movie's creation time."""
    for kind, path in _HEADERS.items():
        header = bytearray(body_of(body, *path))
        date = date_field(bytes(header))
        width = date.stop - date.start
        if track.created[kind] < 256**width:
            header[date] = track.created[kind].to_bytes(width)
            body = with_body(body, path, bytes(header))
    return body


def _merge(written: list[Box], carried: list[Box], written_last: bool = False) -> list[Box]:
    """Of two boxes of a kind the muxer's wins, as it holds what the user asked of their own ffmpeg."""
    unmatched = list(written)
    merged = []
    for box in carried:
        rival = next((other for other in unmatched if other.identity == box.identity), None)
        if rival is None:
            merged.append(box)
        else:
            unmatched.remove(rival)
            merged += _settle(rival, box)
    return merged + unmatched if written_last else unmatched + merged


def _settle(written: Box, carried: Box) -> list[Box]:
    if written.kind == b"udta":
        # A title may lie here or in `meta`, and readers heed the last that they meet.
        theirs = sorted(children(carried.body), key=lambda box: box.kind == b"meta")
        return [Box(written.kind, join(_merge(children(written.body), theirs, written_last=True)))]
    if written.kind == b"meta":
        return _settle_tags(written, carried)
    only_names_muxer = names_encoder(written.kind.decode("latin-1"), user_text(written.body))
    return [carried if only_names_muxer else written]


def _settle_tags(written: Box, carried: Box) -> list[Box]:
    new, old = Meta(written.body), Meta(carried.body)
    asked_for = {item.name for item in new.items if not names_encoder(item.name, item.text)}
    can_be_joined = new.handler == old.handler == ITUNES and any(box.kind == b"ilst" for box in old.boxes)
    if not can_be_joined:
        return [carried, written] if asked_for else [carried]
    kept = [item for item in old.items if item.name not in asked_for]
    names = {item.name for item in kept}
    old.items = [item for item in new.items if item.name not in names] + kept
    return [old.box()]
