"""Finding the tags that the boxes hold but FFmpeg does not show. They matter for an output that takes no boxes."""

from collections.abc import Iterator

from .items import FREE_FORM, UTF8, MetaBox, MetadataItem
from .reading import PADDING, Mp4Metadata
from .stale_metadata import user_text
from .tree import Mp4Box, children, label

# FFmpeg shows these boxes as tags, though with a value that differs from their contents.
_SHOWN_AS_OTHER_TEXT = {
    b"covr",
    b"loci",
    b"trkn",
    b"disk",
    b"gnre",
    b"cpil",
    b"pgap",
    b"rtng",
    b"stik",
    b"hdvd",
    b"tves",
    b"tvsn",
}
_SHOWN_IN_OTHER_WAYS = {b"hdlr", b"keys", b"ilst", b"name", b"kind", b"elng", *PADDING}


def hidden_tags(metadata: Mp4Metadata, shown: list[dict[str, str]]) -> tuple[dict[str, str], list[str]]:
    """The hidden tags that can be written as plain text, and the names of those that cannot.

    `shown` holds the tags that FFmpeg shows for the same file and for each of its streams.
    """
    keys = {key for tags in shown for key in tags}
    values = {value for tags in shown for value in tags.values()}
    plain, others = {}, []
    for boxes in metadata.places():
        for leaf in _leaves(boxes):
            box = leaf.box if isinstance(leaf, MetadataItem) else leaf
            text = leaf.text if isinstance(leaf, MetadataItem) else user_text(box.body)
            is_empty = not any(box.body)
            if is_empty or box.kind in _SHOWN_AS_OTHER_TEXT | _SHOWN_IN_OTHER_WAYS:
                continue
            if isinstance(leaf, MetadataItem) and (leaf.key or box.kind == FREE_FORM):
                if leaf.name in keys:
                    continue
                if text is not None and leaf.name.isprintable():
                    plain[leaf.name] = text
                else:
                    others.append(ascii(leaf.name).strip("'"))
            elif not text or text not in values or _is_number(leaf):
                others.append(label(box.identity))
    return plain, others


def _is_number(leaf: Mp4Box | MetadataItem) -> bool:
    """Whether this is an item that is not text. A small number could match another tag's value by chance."""
    return isinstance(leaf, MetadataItem) and leaf.data_type != UTF8


def _leaves(boxes: list[Mp4Box]) -> Iterator[Mp4Box | MetadataItem]:
    """The boxes and items themselves, without the `udta` and `meta` boxes that contain them."""
    for outer in boxes:
        for box in children(outer.body) if outer.kind == b"udta" else [outer]:
            if box.kind == b"meta":
                meta = MetaBox(box.body)
                yield from meta.items
                yield from meta.boxes
            else:
                yield box
