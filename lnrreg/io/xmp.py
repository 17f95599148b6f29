"""XMP packets as sets of properties, which can be chosen among and written out again."""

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
_DEEPEST = 40  # levels in a property; the writer is recursive
_FIRST_ELEMENT = re.compile(r"<[^\W\d]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def _split(tag: str) -> tuple[str, str]:
    namespace, _, name = tag.rpartition("}")
    return namespace[1:], name


def _quoted(value: str) -> str:
    """A parser turns an attribute's bare line breaks and tabs into spaces."""
    return '"' + escape(value, quote=False).translate({ord(c): f"&#{ord(c)};" for c in '"\n\r\t'}) + '"'


@dataclass(frozen=True)
class Xmp:
    properties: dict[tuple[str, str], Element] = field(default_factory=dict)  # by namespace and name
    prefixes: dict[str, str] = field(default_factory=dict)  # by namespace; some readers know only the usual ones

    def __or__(self, other: Xmp) -> Xmp:
        return Xmp(self.properties | other.properties, self.prefixes | other.prefixes)

    def text(self, namespace: str, name: str) -> str:
        element = self.properties.get((namespace, name))
        return "" if element is None else (element.text or "").strip()

    def without(self, unwanted: Callable[[str, str], bool]) -> Xmp:
        return Xmp({key: element for key, element in self.properties.items() if not unwanted(*key)}, self.prefixes)

    def as_packet(self, room: int = 1 << 24) -> bytes:
        """Empty if there is nothing to say. The longest properties are left out if all would not fit in `room`."""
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
    """ElementTree's own writer renames prefixes, unless they are registered for the whole process."""

    def __init__(self, preferred: dict[str, str]) -> None:
        self._preferred, self._prefixes, self._taken = preferred, dict(_OWN_PREFIXES), set(_OWN_PREFIXES.values())
        self._declarations: list[str] = []
        self.declared_bytes = 0

    def _name(self, tag: str) -> str:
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
        name = self._name(element.tag)
        attributes = "".join(f" {self._name(key)}={_quoted(value)}" for key, value in element.items())
        content = "".join(map(self._element, element)) or escape(element.text or "", quote=False).replace("\r", "&#13;")
        return f"<{name}{attributes}>{content}</{name}>" if content else f"<{name}{attributes}/>"

    def member(self, element: Element) -> str:
        """Plain values become attributes, the only form in which Android reads a gain map's."""
        if _is_plain(element):
            return f"\n {self._name(element.tag)}={_quoted(element.text or '')}"
        return f"\n{self._element(element)}"

    def packet(self, properties: Iterable[Element]) -> bytes:
        members = [(_is_plain(element), self.member(element)) for element in properties]
        attributes = "".join([*self._declarations, *(text for plain, text in members if plain)])
        elements = "".join(text for plain, text in members if not plain)
        return _PACKET.format(attributes=attributes, elements=elements).encode() if members else b""


def _is_plain(element: Element) -> bool:
    return len(element) == 0 and not element.attrib


def _is_shallow(element: Element) -> bool:
    level = [element]
    for _ in range(_DEEPEST):
        level = [child for parent in level for child in parent]
    return not level


def _decoded(packet: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if packet.startswith(("<".encode(encoding), "\ufeff".encode(encoding))):
            return packet.decode(encoding, "replace")
    try:
        return packet.decode()
    except UnicodeDecodeError:
        return packet.decode("cp1252", "replace")  # against the specification, but some programs write it


class _Builder(ElementTree.TreeBuilder):
    """Collects each property as it ends, so that those before any damage are kept."""

    def __init__(self) -> None:
        super().__init__()
        self.xmp = Xmp()
        self.nodes: dict[str, Element] = {}  # values that stand apart, for a property to refer to
        self._open: list[Element] = []

    def start_ns(self, prefix: str, namespace: str) -> None:
        self.xmp.prefixes.setdefault(namespace, prefix)

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._open.append(super().start(tag, attributes))
        if self._is_in_description():
            for key, value in attributes.items():
                element = Element(key)
                element.text = value
                self._keep(element)
        return self._open[-1]

    def end(self, tag: str, /) -> Element:
        element = super().end(tag)
        self._open.pop()
        if self._is_in_description() and _is_shallow(element):
            self._keep(element)
        elif self._open and self._open[-1].tag == _ROOT and _NODE_ID in element.attrib and _is_shallow(element):
            self.nodes[element.attrib.pop(_NODE_ID)] = element
        return element

    def _is_in_description(self) -> bool:
        return len(self._open) > 1 and self._open[-2].tag == _ROOT and _NODE_ID not in self._open[-1].attrib

    def _keep(self, element: Element) -> None:
        key = _split(element.tag)
        if key[0] and key[0] not in _OWN_PREFIXES:
            self.xmp.properties[key] = element


def parse_xmp(packet: bytes) -> Xmp:
    text, builder = _decoded(packet), _Builder()
    # From the first element on: a DOCTYPE, which XMP never has, could define entities that swell without end.
    if start := _FIRST_ELEMENT.search(text):
        with contextlib.suppress(ElementTree.ParseError, ValueError):
            ElementTree.XMLParser(target=builder).feed(_NOT_XML.sub("", text[start.start() :]))
    for element in builder.xmp.properties.values():
        if len(element) == 0 and element.get(_NODE_ID) in builder.nodes:
            element.append(builder.nodes.pop(element.attrib.pop(_NODE_ID)))
    return builder.xmp.without(lambda *key: any(_NODE_ID in part.attrib for part in builder.xmp.properties[key].iter()))
