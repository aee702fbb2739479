"""SBML files that are refused, damaged or encoded otherwise."""

import zipfile

import pytest

import scanner
from scanner.inputs.sbml.importer import import_sbml
from tests.sbml import formula, recovering, write_sbml


def add_event(model):
    event = model.createEvent()
    event.setId("lockdown")
    event.createTrigger().setMath(formula("time > 5"))
    assignment = event.createEventAssignment()
    assignment.setVariable("S")
    assignment.setMath(formula("0"))


DOUBLING = {f"f{n}": f"lambda(x, f{n - 1}(f{n - 1}(x)))" for n in range(1, 40)} | {"f0": "lambda(x, x)"}
REFUSALS = {
    r"line \d+: event 'lockdown': events cannot": dict(level=(2, 4), edit=add_event),
    r"line \d+: reaction 'recovery': a delay cannot": recovering("gamma*delay(I, 3)"),
    r"line \d+: algebraic rule: algebraic rules cannot": dict(
        edit=lambda model: model.createAlgebraicRule().setMath(formula("S + I + R - 100"))
    ),
    "fast reactions cannot": dict(level=(2, 4), edit=lambda model: model.getReaction(0).setFast(True)),
    "'recovery': it depends on the time.*--forcing-period": recovering("gamma*I*time"),
    "assignment rule 'gamma': .* may jump as I changes": dict(assigned={"gamma": "piecewise(1, I < 5, 2)"}),
    "no function 'arctan'": recovering("atan(I)"),
    "nothing has the id 'delta'": recovering("delta*I"),
    "parameter 'xi': it has no finite value": dict(edit=lambda model: model.getParameter("xi").unsetValue()),
    "gamma -> xi -> gamma": dict(assigned={"gamma": "xi", "xi": "gamma"}),
    "in a circle": recovering("f(I)", functions={"f": "lambda(x, f(x))"}),
    "too long": recovering("f39(I)", functions=DOUBLING),
    "changing size": dict(assigned={"town": "S"}),
    "reactions change this species too": dict(rates={"S": "1"}),
    "it has no kinetic law": dict(edit=lambda model: model.getReaction(0).unsetKineticLaw()),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_what_cannot_be_expressed_is_refused_by_name(cause, tmp_path):
    with pytest.raises(scanner.InputError, match=rf"m\.xml.*{cause}"):
        import_sbml(write_sbml(tmp_path / "m.xml", **REFUSALS[cause]), ["I"])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:900], r"line \d+: this is not XML, or it is damaged"),
        (lambda text: "<html/>", "not SBML"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE s [<!ENTITY a "b">]><sbml'), "entities"),
        (lambda text: text.replace("<ci> xi </ci>", "<apply><abs/>" * 9999), "nested"),
        (lambda text: text.replace('value="0.2"', 'value="0,2"'), r"line \d+: not valid SBML"),
        (lambda text: text.replace("listOfReactants", "listOfReactant"), r"line \d+: not valid SBML"),
    ],
)
def test_a_damaged_file_is_refused(damage, cause, tmp_path):
    path = write_sbml(tmp_path / "m.xml")
    path.write_text(damage(path.read_text()))
    with pytest.raises(scanner.InputError, match=cause):
        import_sbml(path, ["I"])


def test_any_encoding_is_read_and_an_archive_is_named(tmp_path):
    path = write_sbml(tmp_path / "m.xml", edit=lambda model: model.setName("Coqueluche à Genève"))
    expected, text = import_sbml(path, ["I"]).text, path.read_text(encoding="utf-8")
    for encoding in ("UTF-16", "ISO-8859-1"):
        path.write_bytes(f"\n{text}".replace("UTF-8", encoding).replace("\n", "\r\n").encode(encoding))
        assert import_sbml(path, ["I"]).text == expected
    with zipfile.ZipFile(archive := tmp_path / "m.omex", "w") as packed:
        packed.write(path)
    with pytest.raises(scanner.InputError, match="unpack it"):
        import_sbml(archive, ["I"])
