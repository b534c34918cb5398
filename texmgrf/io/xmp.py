"""The XMP properties that a result keeps: its captions, keywords, rating, place and rights."""

import re
from xml.dom import minidom
from xml.parsers.expat import ExpatError

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_KEPT_NAMESPACES = (
    _RDF,
    "http://www.w3.org/2000/xmlns/",
    "http://purl.org/dc/elements/1.1/",
    "http://ns.adobe.com/xap/1.0/",
    "http://ns.adobe.com/xap/1.0/rights/",
    "http://ns.adobe.com/photoshop/1.0/",
    "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "http://iptc.org/std/Iptc4xmpExt/2008-02-29/",
    "http://creativecommons.org/ns#",
)
_WITH_IMAGES = ("Thumbnails", "PageInfo")  # the properties in those namespaces that hold any
_ORIENTATION = re.compile(rb"""tiff:Orientation\s*(?:=\s*["']|>)\s*(\d)""")


def orientation_in(packet: bytes | None) -> int | None:
    """Return the orientation, 1 to 8, that an XMP packet gives, if any."""
    found = _ORIENTATION.search(packet or b"")
    return int(found[1]) if found else None


def kept_properties(packet: bytes | None) -> bytes:
    """Return a packet with only the properties that are kept; empty if it is none, or damaged."""
    try:
        document = minidom.parseString((packet or b"").strip(b"\0"))
    except (ExpatError, LookupError, ValueError):  # the last two are for its encoding
        return b""
    roots = document.getElementsByTagNameNS(_RDF, "RDF")
    if not roots:
        return b""
    for description in _elements_in(roots[0]):
        for attribute in list(description.attributes.values()):
            if attribute.namespaceURI not in _KEPT_NAMESPACES:
                description.removeAttributeNode(attribute)
        for element in _elements_in(description):
            if element.namespaceURI not in _KEPT_NAMESPACES or element.localName in _WITH_IMAGES:
                description.removeChild(element)
    return "".join(node.toxml() for node in document.childNodes).encode()


def _elements_in(parent: minidom.Element) -> list[minidom.Element]:
    return [node for node in parent.childNodes if isinstance(node, minidom.Element)]
