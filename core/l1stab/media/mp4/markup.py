"""Changing a few properties of XMP, or of a camera's XML."""

from collections.abc import Callable, Collection
from xml.dom import minidom
from xml.parsers.expat import ExpatError

TIMECODE = "timeValue"  # XMP's name for it


def revise(data: bytes, untrue: Collection[str], retime: Callable[[str], str] | None) -> tuple[bytes, list[str]] | None:
    """The document without the `untrue` properties and with its timecodes moved, and the names of what went.

    One that needs no change keeps its bytes. None if it needs one, but is not sound XML.
    """
    sought = [*untrue, TIMECODE] if retime else untrue
    if not any(name.encode() in data for name in sought):
        return data, []
    if b"<!DOCTYPE" in data:  # XMP has none, and its entities could fill the memory
        return None
    try:
        document = minidom.parseString(data.rstrip(b"\0"))
        before = document.toxml("utf-8")
        removed = []
        for element in document.getElementsByTagName("*"):
            removed += _remove(element, untrue)
            if retime:
                _retime(element, retime)
        if document.toxml("utf-8") == before:
            return data, []
        return b"".join(node.toxml("utf-8") for node in document.childNodes), removed
    except (ExpatError, LookupError, ValueError, RecursionError):
        return None


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _remove(element: minidom.Element, untrue: Collection[str]) -> list[str]:
    """XMP lets a property be an element or an attribute."""
    if _local(element.tagName) in untrue and element.parentNode:
        element.parentNode.removeChild(element)
        return [element.tagName]
    names = [name for name, _ in element.attributes.items() if _local(name) in untrue]
    for name in names:
        element.removeAttribute(name)
    return names


def _retime(element: minidom.Element, retime: Callable[[str], str]) -> None:
    if _local(element.tagName) == TIMECODE and isinstance(element.firstChild, minidom.Text):
        element.firstChild.data = retime(element.firstChild.data)
    for name, value in element.attributes.items():
        if _local(name) == TIMECODE:
            element.setAttribute(name, retime(value))
