"""Merging the source's metadata boxes into the movie box (`moov`) that a muxer wrote."""

from .descriptions import DESCRIPTIONS_HEAD_BYTES, SAMPLE_DESCRIPTIONS, boxes_start
from .items import ITUNES, MetaBox
from .reading import TRACK_HEADERS, Mp4Metadata, TrackMetadata, date_field, role_of
from .stale_metadata import names_encoder, user_text
from .tree import Mp4Box, body_of, children, join, split, with_body


def merge_movie(movie: bytes, metadata: Mp4Metadata) -> tuple[bytes, list[TrackMetadata]]:
    """The new body of `moov`, and the source's tracks that have no counterpart in it."""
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
            boxes[index] = Mp4Box(box.kind, _with_creation_time(body, track) if has_sources_date else body)
    return join(_merge(boxes, metadata.movie)), waiting


def _merge_track(body: bytes, track: TrackMetadata) -> bytes:
    if track.in_description:
        descriptions = body_of(body, *SAMPLE_DESCRIPTIONS)
        first, *others = children(descriptions[DESCRIPTIONS_HEAD_BYTES:])
        start = boxes_start(track.role, first.body)
        written, terminator = split(first.body[start:])
        first = Mp4Box(first.kind, first.body[:start] + join(_merge(written, track.in_description)) + terminator)
        body = with_body(body, SAMPLE_DESCRIPTIONS, descriptions[:DESCRIPTIONS_HEAD_BYTES] + join([first, *others]))
    media = _merge(children(body_of(body, b"mdia")), track.media)
    body = with_body(body, (b"mdia",), join(media))
    return join(_merge(children(body), track.boxes))


def _with_creation_time(body: bytes, track: TrackMetadata) -> bytes:
    """The track with its own creation time from the source, in place of the movie's, which the muxer gave it."""
    for kind, created in track.created.items():
        path = TRACK_HEADERS[kind]
        header = bytearray(body_of(body, *path))
        date = date_field(bytes(header))
        width = date.stop - date.start
        if created < 256**width:
            header[date] = created.to_bytes(width)
            body = with_body(body, path, bytes(header))
    return body


def _merge(written: list[Mp4Box], carried: list[Mp4Box], written_last: bool = False) -> list[Mp4Box]:
    """The muxer's boxes merged with those that are carried over from the source.

    Where both have a box of the same kind, the muxer's is preferred, since it holds what the user asked of their own
    ffmpeg. The muxer's other boxes come first, unless `written_last` is set.
    """
    unmatched = list(written)
    merged = []
    for box in carried:
        counterpart = next((other for other in unmatched if other.identity == box.identity), None)
        if counterpart is None:
            merged.append(box)
        else:
            unmatched.remove(counterpart)
            merged += _merge_pair(counterpart, box)
    return merged + unmatched if written_last else unmatched + merged


def _merge_pair(written: Mp4Box, carried: Mp4Box) -> list[Mp4Box]:
    """The boxes that replace two of the same kind, one from the muxer and one from the source."""
    if written.kind == b"udta":
        # A title may lie directly in `udta` or in its `meta` box, and readers use the last one that they find.
        carried_children = sorted(children(carried.body), key=lambda box: box.kind == b"meta")
        return [Mp4Box(written.kind, join(_merge(children(written.body), carried_children, written_last=True)))]
    if written.kind == b"meta":
        return _merge_tags(written, carried)
    only_names_muxer = names_encoder(written.kind.decode("latin-1"), user_text(written.body))
    return [carried if only_names_muxer else written]


def _merge_tags(written: Mp4Box, carried: Mp4Box) -> list[Mp4Box]:
    """Merge two `meta` boxes into one if both hold iTunes items. Otherwise they stay separate."""
    new, old = MetaBox(written.body), MetaBox(carried.body)
    asked_for = {item.name for item in new.items if not names_encoder(item.name, item.text)}
    can_be_joined = new.handler == old.handler == ITUNES and any(box.kind == b"ilst" for box in old.boxes)
    if not can_be_joined:
        return [carried, written] if asked_for else [carried]
    kept = [item for item in old.items if item.name not in asked_for]
    names = {item.name for item in kept}
    old.items = [item for item in new.items if item.name not in names] + kept
    return [old.box()]
