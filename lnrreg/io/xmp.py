"""This module parses XMP packets into sets of properties, which can be filtered, merged and written out again."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from html import escape
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_ROOT, _NODE_ID = f"{{{RDF}}}RDF", f"{{{RDF}}}nodeID"
_XML = "http://www.w3.org/XML/1998/namespace"
_OWN_PREFIXES = {RDF: "rdf", _XML: "xml", "adobe:ns:meta/": "x"}
_PACKET = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n'
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}">\n'
    '<rdf:Description rdf:about=""{attributes}>{elements}</rdf:Description>\n'
    '</rdf:RDF></x:xmpmeta>\n<?xpacket end="w"?>'
)
_DEEPEST = 40  # A property with more levels of nesting than this is dropped, because the writer is recursive.
_FIRST_ELEMENT = re.compile(r"<[^\W\d]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # XML forbids these control characters.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def _split(tag: str) -> tuple[str, str]:
    """Return the namespace and the local name of an ElementTree tag, which has the form "{namespace}name"."""
    namespace, _, name = tag.rpartition("}")
    return namespace[1:], name


def _quoted(value: str) -> str:
    """Return a value quoted and escaped as an XML attribute.

    Line breaks and tabs are escaped too, since a parser would turn bare ones into spaces.
    """
    return '"' + escape(value, quote=False).translate({ord(c): f"&#{ord(c)};" for c in '"\n\r\t'}) + '"'


@dataclass(frozen=True)
class Xmp:
    """A set of XMP properties. In `first | second`, the properties of `second` take precedence."""

    # This maps each property's namespace and name to its element.
    properties: dict[tuple[str, str], Element] = field(default_factory=dict)
    # This maps each namespace to its prefix in the source. Some readers know only the usual prefixes.
    prefixes: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: Xmp) -> Xmp:
        return Xmp(self.properties | other.properties, self.prefixes | other.prefixes)

    def text(self, namespace: str, name: str) -> str:
        """Return a property's text, which is empty if there is no such property."""
        element = self.properties.get((namespace, name))
        return "" if element is None else (element.text or "").strip()

    def without(self, unwanted: Callable[[str, str], bool]) -> Xmp:
        """Return a copy without the properties for which `unwanted(namespace, name)` is true."""
        return Xmp({key: element for key, element in self.properties.items() if not unwanted(*key)}, self.prefixes)

    def as_packet(self, room: int = 1 << 24) -> bytes:
        """Return the properties as a UTF-8 packet, or no bytes at all if there are none.

        If the packet would take more than `room` bytes, the longest properties are left out.
        """
        packet = _Writer(self.prefixes).packet(self.properties.values())
        if len(packet) <= room:
            return packet
        measurer, writer, kept = _Writer(self.prefixes), _Writer(self.prefixes), []
        room -= len(_PACKET.encode())
        for element in sorted(self.properties.values(), key=lambda element: len(measurer.member(element))):
            declared = writer.declared_bytes
            room -= len(writer.member(element).encode()) + writer.declared_bytes - declared
            if room < 0:
                break
            kept.append(element)
        return _Writer(self.prefixes).packet(kept)


class _Writer:
    """A writer of XMP that keeps the `preferred` prefixes, and declares each namespace when it is first used.

    ElementTree's own writer renames prefixes, unless they are registered for the whole process.
    """

    def __init__(self, preferred: dict[str, str]) -> None:
        self._preferred, self._prefixes, self._taken = preferred, dict(_OWN_PREFIXES), set(_OWN_PREFIXES.values())
        self._declarations: list[str] = []
        self.declared_bytes = 0

    def _name(self, tag: str) -> str:
        """Return a tag as "prefix:name", and declare its namespace under an unused prefix if it is new."""
        namespace, name = _split(tag)
        if namespace and namespace not in self._prefixes:
            prefix = self._preferred.get(namespace) or "ns"
            while prefix in self._taken:
                prefix += str(len(self._taken))
            self._prefixes[namespace] = prefix
            self._taken.add(prefix)
            self._declarations.append(f"\n xmlns:{prefix}={_quoted(namespace)}")
            self.declared_bytes += len(self._declarations[-1].encode())
        return f"{self._prefixes[namespace]}:{name}" if namespace else name

    def _element(self, element: Element) -> str:
        """Return the XML of an element and all its children."""
        name = self._name(element.tag)
        attributes = "".join(f" {self._name(key)}={_quoted(value)}" for key, value in element.items())
        content = "".join(map(self._element, element)) or escape(element.text or "", quote=False).replace("\r", "&#13;")
        return f"<{name}{attributes}>{content}</{name}>" if content else f"<{name}{attributes}/>"

    def member(self, element: Element) -> str:
        """Return the XML of one property, as an attribute if its value is plain text and otherwise as an element.

        Attributes are the only form in which Android reads the properties of a gain map.
        """
        if _is_plain(element):
            return f"\n {self._name(element.tag)}={_quoted(element.text or '')}"
        return f"\n{self._element(element)}"

    def packet(self, properties: Iterable[Element]) -> bytes:
        """Return a whole packet that holds the properties, or no bytes at all if there are none."""
        members = [(_is_plain(element), self.member(element)) for element in properties]
        attributes = "".join([*self._declarations, *(text for plain, text in members if plain)])
        elements = "".join(text for plain, text in members if not plain)
        return _PACKET.format(attributes=attributes, elements=elements).encode() if members else b""


def _is_plain(element: Element) -> bool:
    """Return whether an element has neither children nor attributes."""
    return len(element) == 0 and not element.attrib


def _is_shallow(element: Element) -> bool:
    """Return whether an element has at most `_DEEPEST` levels of nesting, counting itself."""
    level = [element]
    for _ in range(_DEEPEST):
        level = [child for parent in level for child in parent]
    return not level


def _decoded(packet: bytes) -> str:
    """Return a packet's text, decoded from UTF-32, UTF-16, UTF-8 or, failing those, Windows-1252."""
    for encoding in _WIDE_ENCODINGS:
        if packet.startswith(("<".encode(encoding), "\ufeff".encode(encoding))):
            return packet.decode(encoding, "replace")
    try:
        return packet.decode()
    except UnicodeDecodeError:
        return packet.decode("cp1252", "replace")  # The specification forbids this, but some programs write it.


class _Builder(ElementTree.TreeBuilder):
    """A parser target that collects each property as soon as it ends, so that those before any damage are kept."""

    def __init__(self) -> None:
        super().__init__()
        self.xmp = Xmp()
        # These values stand outside any property, by the rdf:nodeID with which a property can refer to them.
        self.nodes: dict[str, Element] = {}
        self._open: list[Element] = []

    def start_ns(self, prefix: str, namespace: str) -> None:
        self.xmp.prefixes.setdefault(namespace, prefix)

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        """Open an element. If it is a description, keep each of its attributes as a property."""
        self._open.append(super().start(tag, attributes))
        if self._is_in_description():
            for key, value in attributes.items():
                element = Element(key)
                element.text = value
                self._keep(element)
        return self._open[-1]

    def end(self, tag: str, /) -> Element:
        """Close an element, and keep it if it is a property or a value that has an rdf:nodeID."""
        element = super().end(tag)
        self._open.pop()
        if self._is_in_description() and _is_shallow(element):
            self._keep(element)
        elif self._open and self._open[-1].tag == _ROOT and _NODE_ID in element.attrib and _is_shallow(element):
            self.nodes[element.attrib.pop(_NODE_ID)] = element
        return element

    def _is_in_description(self) -> bool:
        """Return whether the innermost open element describes the picture: a child of rdf:RDF without a node ID."""
        return len(self._open) > 1 and self._open[-2].tag == _ROOT and _NODE_ID not in self._open[-1].attrib

    def _keep(self, element: Element) -> None:
        """Store an element as a property, unless it has no namespace or is part of the packet's own syntax."""
        key = _split(element.tag)
        if key[0] and key[0] not in _OWN_PREFIXES:
            self.xmp.properties[key] = element


def parse_xmp(packet: bytes) -> Xmp:
    """Return the properties in an XMP packet. Of a damaged packet, those before the damage are returned."""
    text, builder = _decoded(packet), _Builder()
    # Parse from the first element on, to skip any DOCTYPE. XMP never has one, and it could define entities that expand
    # without end.
    if start := _FIRST_ELEMENT.search(text):
        with contextlib.suppress(ElementTree.ParseError, ValueError):
            ElementTree.XMLParser(target=builder).feed(_NOT_XML.sub("", text[start.start() :]))
    # Move each value that has a node ID into the property that refers to it, and drop properties that still hold a
    # reference.
    for element in builder.xmp.properties.values():
        if len(element) == 0 and element.get(_NODE_ID) in builder.nodes:
            element.append(builder.nodes.pop(element.attrib.pop(_NODE_ID)))
    return builder.xmp.without(lambda *key: any(_NODE_ID in part.attrib for part in builder.xmp.properties[key].iter()))
