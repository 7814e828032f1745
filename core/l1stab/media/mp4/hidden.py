"""What the boxes hold and FFmpeg does not show, for an output that takes no boxes."""

from collections.abc import Iterator

from .items import FREE_FORM, UTF8, Item, Meta
from .names import label
from .reading import PADDING, Metadata
from .stale_metadata import user_text
from .tree import Box, children

# FFmpeg shows these, though not as the text that they hold.
_SHOWN = {b"covr", b"loci", b"trkn", b"disk", b"gnre", b"cpil", b"pgap", b"rtng", b"stik", b"hdvd", b"tves", b"tvsn"}
_SHOWN_IN_OTHER_WAYS = {b"hdlr", b"keys", b"ilst", b"name", b"kind", b"elng", *PADDING}


def hidden_tags(metadata: Metadata, shown: list[dict[str, str]]) -> tuple[dict[str, str], list[str]]:
    """Those that can become plain tags, and the names of the rest. `shown` are FFmpeg's tags for the same file."""
    keys = {key for tags in shown for key in tags}
    values = {value for tags in shown for value in tags.values()}
    plain, others = {}, []
    for boxes in metadata.places():
        for leaf in _leaves(boxes):
            box = leaf.box if isinstance(leaf, Item) else leaf
            text = leaf.text if isinstance(leaf, Item) else user_text(box.body)
            is_empty = not any(box.body)
            if is_empty or box.kind in _SHOWN | _SHOWN_IN_OTHER_WAYS:
                continue
            if isinstance(leaf, Item) and (leaf.key or box.kind == FREE_FORM):
                if leaf.name in keys:
                    continue
                if text is not None and leaf.name.isprintable():
                    plain[leaf.name] = text
                else:
                    others.append(ascii(leaf.name).strip("'"))
            elif not text or text not in values or _is_number(leaf):
                others.append(label(box.identity))
    return plain, others


def _is_number(leaf: Box | Item) -> bool:
    """Small numbers would match some other tag's value by chance."""
    return isinstance(leaf, Item) and leaf.data_type != UTF8


def _leaves(boxes: list[Box]) -> Iterator[Box | Item]:
    for outer in boxes:
        for box in children(outer.body) if outer.kind == b"udta" else [outer]:
            if box.kind == b"meta":
                meta = Meta(box.body)
                yield from meta.items
                yield from meta.boxes
            else:
                yield box
