"""Opening an SBML file, and refusing what no ordinary differential equations can stand for."""

import re
import zipfile
from pathlib import Path
from xml.parsers import expat

import libsbml

from scanner.errors import InputError
from scanner.inputs.encoding import read_text

MOST_DEPTH = 200  # of elements: libSBML reads them by recursion, and would crash
# libSBML's codes for faults in metadata, annotations, units, ontology terms and notes.
HARMLESS = (range(10307, 10310), range(10400, 10600), range(10700, 10900))
# Drawings and remarks. They bear on no equation, and tools write them with faults that libSBML refuses.
EXTRAS = ("listOfLayouts", "listOfGlobalRenderInformation", "listOfGroups", "annotation", "notes")
NO_EQUATIONS = ("fbc", "qual", "multi", "spatial", "arrays")


def fault(element: libsbml.SBase, cause: str) -> InputError:
    origin = element.getSBMLDocument().getLocationURI()
    line = f", line {element.getLine()}" if element.getLine() else ""
    kind = re.sub("(?=[A-Z])", " ", element.getElementName()).lower()
    subject = element.getVariable() if isinstance(element, libsbml.Rule) else element.getId()
    return InputError(f"{origin}{line}: {kind}{f' {subject!r}' if subject else ''}: {cause}")


def read_document(path: Path) -> libsbml.SBMLDocument:
    if zipfile.is_zipfile(path):
        raise InputError(f"{path}: this is an archive; unpack it, and name the SBML file inside")
    # The text is decoded by now, whatever its declaration says.
    text = re.sub(r"\A(\s*)<\?xml.*?\?>", r"\1", read_text(path), flags=re.DOTALL)
    text = _without_extras(text, path)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    document.setLocationURI(str(path))
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = any(error.getErrorId() in codes for codes in HARMLESS)
        if (
            (error.isError() or error.isFatal())
            and not is_harmless
            and error.getPackage() in ("", "core", "comp")
        ):
            cause = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise InputError(f"{path}, line {error.getLine()}: not valid SBML: {cause}")
    if document.getModel() is None:
        raise InputError(f"{path}: the file holds no model")
    _refuse_inexpressible(document.getModel())
    return document


def _without_extras(text: str, path: Path) -> str:
    """Every line keeps its number. The text is checked as XML on the way."""
    parser, content = expat.ParserCreate("UTF-8"), bytearray(text.encode())
    open_tags: list[int] = []  # where each begins

    def refuse(cause: str) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, _: object) -> None:
        if not open_tags and tag.rpartition(":")[2] != "sbml":
            refuse(f"this is not SBML: it begins with <{tag}>, not <sbml>")
        if len(open_tags) == MOST_DEPTH:
            refuse(f"elements are nested more than {MOST_DEPTH} deep")
        open_tags.append(parser.CurrentByteIndex)

    def end(tag: str) -> None:
        first, last = open_tags.pop(), parser.CurrentByteIndex
        if tag.rpartition(":")[2] in EXTRAS and content.startswith(f"</{tag}".encode(), last):
            whole = slice(first, content.index(b">", last) + 1)
            content[whole] = re.sub(rb"[^\n]", b" ", content[whole])

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not read")
    try:
        parser.Parse(bytes(content), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}, line {error.lineno}: this is not XML, or it is damaged: {cause}") from None
    return content.decode()


def _refuse_inexpressible(model: libsbml.Model) -> None:
    for event in model.getListOfEvents():
        raise fault(event, "events cannot be expressed; delete it, and give what it sets as a parameter")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise fault(
                rule, "algebraic rules cannot be expressed; solve it for one variable, as an assignment"
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise fault(reaction, "fast reactions cannot be expressed; give it a large rate constant instead")
    if (composition := model.getPlugin("comp")) and composition.getNumSubmodels():
        raise fault(model, "submodels are not read; save the model flattened")
    for package in NO_EQUATIONS:
        if (plugin := model.getPlugin(package)) and plugin.getListOfAllElements().getSize():
            raise fault(model, f"the SBML package {package!r} cannot be expressed")
