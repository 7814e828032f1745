"""Removing or changing a few properties in XMP, or in a camera's XML."""

from collections.abc import Callable, Collection
from xml.dom import minidom
from xml.parsers.expat import ExpatError

TIMECODE_PROPERTY = "timeValue"  # XMP stores a timecode in a property of this name.


def revise(data: bytes, stale: Collection[str], retime: Callable[[str], str] | None) -> tuple[bytes, list[str]] | None:
    """The document without its `stale` properties, and the names of those that were removed.

    `retime`, if given, is applied to each timecode. A document that needs no change keeps its bytes. The result is None
    if the document needs a change but is not well-formed XML.
    """
    sought = [*stale, TIMECODE_PROPERTY] if retime else stale
    if not any(name.encode() in data for name in sought):
        return data, []
    if b"<!DOCTYPE" in data:  # XMP never has one, and its entities could expand to fill the memory.
        return None
    try:
        document = minidom.parseString(data.rstrip(b"\0"))
        before = document.toxml("utf-8")
        removed = []
        for element in document.getElementsByTagName("*"):
            removed += _remove(element, stale)
            if retime:
                _retime(element, retime)
        if document.toxml("utf-8") == before:
            return data, []
        return b"".join(node.toxml("utf-8") for node in document.childNodes), removed
    except (ExpatError, LookupError, ValueError, RecursionError):
        return None


def _local(name: str) -> str:
    """An XML name without its namespace prefix."""
    return name.rpartition(":")[2]


def _remove(element: minidom.Element, stale: Collection[str]) -> list[str]:
    """Remove the element if it is stale, or else its stale attributes. Returns the names of what was removed."""
    if _local(element.tagName) in stale and element.parentNode:
        element.parentNode.removeChild(element)
        return [element.tagName]
    names = [name for name, _ in element.attributes.items() if _local(name) in stale]
    for name in names:
        element.removeAttribute(name)
    return names


def _retime(element: minidom.Element, retime: Callable[[str], str]) -> None:
    if _local(element.tagName) == TIMECODE_PROPERTY and isinstance(element.firstChild, minidom.Text):
        element.firstChild.data = retime(element.firstChild.data)
    for name, value in element.attributes.items():
        if _local(name) == TIMECODE_PROPERTY:
            element.setAttribute(name, retime(value))
