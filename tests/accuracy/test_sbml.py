"""SBML import: what each feature means, against libRoadRunner and closed forms."""

import tomllib

import numpy as np
import pytest

import scanner
from scanner.inputs.sbml.importer import import_sbml
from tests.sbml import REACTIONS, formula, recovering, roadrunner_series, write_sbml

END, COUNT = 40, 21
NO_REACTIONS = dict.fromkeys(REACTIONS)


def variable_stoichiometry(model):
    product = model.getReaction("waning").getProduct(0)
    if model.getLevel() == 2:
        product.unsetStoichiometry()
        product.createStoichiometryMath().setMath(formula("1 - gamma"))
    else:
        product.setId("survivors")
        assignment = model.createInitialAssignment()
        assignment.setSymbol("survivors")
        assignment.setMath(formula("1 - gamma"))


FEATURES = {
    "reactions": {},
    "level 2": dict(level=(2, 4)),
    "level 1": dict(level=(2, 4), edit=lambda model: model.getSBMLDocument().setLevelAndVersion(1, 2, False)),
    "births and two routes": dict(
        reactions={"birth": "-> S; xi*100", "death": "I ->; xi*I", "cure": "I -> R; xi*I/(1 + I)"}
    ),
    "stoichiometry": dict(
        species={"V": 1}, reactions={"burst": "I -> 20 V; xi*I", "clearance": "2 V ->; 0.1*V^2"}
    ),
    "stoichiometry as a formula": dict(level=(2, 4), edit=variable_stoichiometry),
    "assigned stoichiometry": dict(edit=variable_stoichiometry),
    "reversible": dict(reactions={"infection": "S -> I; beta*S*I - xi*I"}),
    "rate rules": dict(
        reactions=NO_REACTIONS,
        species={"R": None},
        parameters={"R": 0},
        rates={"S": "xi*R - beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I - xi*R"},
    ),
    "a rule beside reactions": dict(
        parameters={"care": 0}, rates={"care": "xi*(I - care)"}, **recovering("gamma*I*(1 + care/50)")
    ),
    "assignment rules": dict(
        species={"N": 0},
        parameters={"force": 0},
        assigned={"N": "S + I + R", "force": "100*beta*I/N"},
        reactions={"infection": "S -> I; force*S"},
    ),
    "function definitions": dict(
        functions={"hill": "lambda(S, K, S/(K + S))", "beds": "lambda(x, S, x*(1 + hill(S, x + 1)))"},
        **recovering("beds(gamma, 5 - xi)*I"),
    ),
    "local parameters": dict(
        reactions={"recovery": "I -> R; beta*k*I; beta=0.1; k=3", "waning": "R -> S; k*q*R; k=0.01; q=2"}
    ),
    "local parameters in level 2": dict(level=(2, 4), **recovering("xi*I; xi=0.25")),
    "a compartment's size": dict(
        compartments={"town": 4},
        species={"I": dict(InitialAmount=8)},
        reactions={"infection": "S -> I; town*beta*S*I", "recovery": "I -> R; gamma*I*town"},
    ),
    "two compartments": dict(
        compartments={"town": 2, "ward": 0.5},
        species={"R": dict(Compartment="ward", InitialAmount=3)},
    ),
    "amounts": dict(
        compartments={"town": 3},
        species={name: dict(InitialConcentration=9, HasOnlySubstanceUnits=True) for name in "SI"},
    ),
    "a growing compartment": dict(
        rates={"town": "0.01*town"},
        species={"B": dict(InitialAmount=2, BoundaryCondition=True)},
        **recovering("gamma*I*B"),
    ),
    "an assigned size": dict(assigned={"town": "10*gamma"}, species={"I": dict(InitialAmount=8)}),
    "constant and boundary species": dict(
        compartments={"town": 2},
        species={
            "pool": dict(InitialAmount=6, BoundaryCondition=True),
            "drug": dict(InitialConcentration=1.5, Constant=True, BoundaryCondition=True),
        },
        reactions={"birth": "pool -> S; xi*pool", "recovery": "I + drug -> R; gamma*drug*I"},
    ),
    "initial assignments": dict(
        parameters={"N": 120, "R0": 7, "first": 0, "share": 0},
        assigned={"share": "I/N"},
        initial={"S": "N - I - R", "R": "R0", "first": "share + time"},
        **recovering("(gamma + first)*I"),
    ),
    "conversion factors": dict(
        parameters={"half": 0.5}, edit=lambda model: model.getSpecies("R").setConversionFactor("half")
    ),
    "a reaction's rate in a formula": dict(species={"C": 0}, rates={"C": "infection"}),
    "precedence": recovering("gamma*I/(2/(1 + xi))/(3*xi)^-(1/2)*(-xi)^2*2^3^0.5*50 - (xi - (R - S))/1e4"),
    "functions": recovering(
        "gamma*I*(root(3, 2 + S)*log(2, 3 + I)*sqrt(xi) + tan(xi)*cosh(xi) - sinh(gamma) + exp(-R)/pi"
        " + abs(-xi)*ln(exponentiale + I)*ceil(xi) + rem(-7, 2 + xi)/9 + quotient(7, 2 + xi)/9)/4"
    ),
    "a capacity": recovering("piecewise(gamma*I, I < K, K*gamma)", parameters={"K": 15}),
    "minimum and maximum": recovering(
        "min(I, 12)*gamma + xi*piecewise(I - 14, I > 14, 0) + xi*piecewise(I, I >= 20, 20)*I/50"
    ),
    "a switch": recovering("I*piecewise(0.1, xi > 1 || xi == 2, 0.3, !(xi < 0) && gamma != 1, 0.5)"),
    "a piece that is not chosen divides by 0": recovering(
        "I*(gamma + piecewise(1/D, D > 0, 0) + piecewise(ln(D), D, 0.1))", parameters={"D": 0}
    ),
    "numbers as conditions": recovering(
        "I*piecewise(2*gamma, on, gamma)*piecewise(1, and(on, -xi), 2)*piecewise(3, not(on), 0.7)",
        parameters={"on": 3},
    ),
    "a size without dimensions": dict(
        compartments={"town": 2}, edit=lambda model: model.getCompartment(0).setSpatialDimensions(0)
    ),
    "a power of a negative base": recovering("gamma*I*(1 - (1 - q)^n)", parameters={"q": 1.5, "n": 2}),
    "constant rules": dict(
        parameters={"high": 1, "first": 0},
        initial={"first": "S + I"},
        assigned={"gamma": "first/(2*250)", "xi": "piecewise(1/30, high == 1, 1/60)"},
    ),
    "seasons that are switched off": recovering(
        "gamma*I*(1 + size*cos(2*pi*time/length))", parameters={"size": 0, "length": 10}
    ),
    "a lockdown that is switched off": dict(
        parameters={"force": 0, "on": 0, "cut": 0, "day": 5},
        assigned={"force": "piecewise(beta/2, and(on == 1, time > day), beta*(1 - cut), time > 9, beta)"},
        reactions={"infection": "S -> I; force*S*I"},
    ),
    "a drug from the start": recovering("I*piecewise(gamma, time > day, xi)", parameters={"day": 0}),
    "seasons": recovering("gamma*I*(1 + 0.5*cos(2*pi*time/10))"),
    "names that a model file reads otherwise": dict(
        parameters={"k1": 1, "k_1": 2, "population": 3, "t": 0.5, "exp": 1, "lambda": 2},
        **recovering("gamma*I*(k1 + k_1*t)/population*exp"),
    ),
}


@pytest.fixture(scope="module")
def featured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sbml")
    paths = [write_sbml(folder / f"{i}.xml", **changes) for i, changes in enumerate(FEATURES.values())]
    return dict(zip(FEATURES, zip(paths, roadrunner_series(paths, END, COUNT), strict=True), strict=True))


@pytest.mark.parametrize("feature", FEATURES)
def test_a_simulation_agrees_with_libroadrunner(feature, featured):
    path, expected = featured[feature]
    model = import_sbml(path, ["I"], period="10" if feature == "seasons" else "")
    found = scanner.simulate(model, None, np.linspace(0, END, COUNT))
    assert model.transmission == "beta"
    assert {"S", "I", "R"} <= {*model.compartments}
    for name in model.compartments:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("feature", ["reactions", "reversible", "rate rules"])
def test_r0_and_the_level_are_those_of_the_textbook(feature, featured):
    removal = 0.23 if feature == "reversible" else 0.2
    found = scanner.point(import_sbml(featured[feature][0], ["I"]))
    assert found["R0"] == pytest.approx(0.6 / removal)
    assert found.level == pytest.approx((100 - removal / 0.006) / (1 + 0.2 / 0.03))


def test_the_command_prints_a_readable_file_or_asks(command, tmp_path):
    write_sbml(tmp_path / "m.xml", edit=lambda model: model.getSpecies("I").setName("The ill"))
    asked = command("import", "m.xml")
    assert (asked.returncode, asked.stdout) == (2, "")
    assert asked.stderr.endswith("as in --infected A,B\n  S\n  I  The ill\n  R\n")
    printed = tomllib.loads(command("import", "m.xml", "--infected", "The ill").stdout)
    assert printed["flows"] == {"S -> I": "beta*S*I", "I -> R": "gamma*I", "R -> S": "xi*R"}
    assert printed["initial"] == {"S": 90, "I": 10, "R": 0}
    write_sbml(tmp_path / "closed.xml", reactions={"waning": None})
    assert "simulated, but not scanned" in command("import", "closed.xml", "--infected", "I").stderr


def test_the_transmission_rate_is_told_by_what_it_does(tmp_path, caplog):
    swapped = {"infection": "S -> I; xi*S*I/N", "recovery": "I -> R; beta*I", "waning": "R -> S; gamma*R"}
    path = write_sbml(tmp_path / "m.xml", parameters={"N": 100}, reactions=swapped)
    assert import_sbml(path, ["I"]).transmission == "xi"
    assert "xi is taken as the transmission rate" in caplog.text
    assert import_sbml(path, ["I"], "gamma").transmission == "gamma"


def test_rules_that_state_a_number_can_be_scanned_and_so_can_their_switch(featured):
    model = import_sbml(featured["constant rules"][0], ["I"])
    assert model.defaults == pytest.approx({"beta": 0.006, "gamma": 0.2, "xi": 1 / 30, "high": 1})
    found = scanner.scan(model, points={"gamma": [0.3, 0.3], "xi": [0.1, 0.1], "high": [1, 0]})
    assert found.level.values == pytest.approx([50 / (1 + 0.3 / xi) for xi in (0.1, 1 / 60)])


def test_formulas_are_those_of_the_piece_that_the_defaults_choose(featured):
    model = import_sbml(featured["a piece that is not chosen divides by 0"][0], ["I"])
    assert scanner.derive(model).R0 == "1000*beta/(10*gamma + 1)"


def test_a_switch_is_probed_at_its_own_value(tmp_path):
    """At any value near it, nobody loses immunity, and the model has no long run."""
    waning = {"waning": "R -> S; piecewise(xi, wanes == 1, 0)*R"}
    model = import_sbml(write_sbml(tmp_path / "m.xml", parameters={"wanes": 1}, reactions=waning), ["I"])
    assert scanner.point(model).level == pytest.approx((100 - 0.2 / 0.006) / (1 + 0.2 / 0.03))


def test_what_switches_the_time_off_is_named_and_cannot_be_scanned(featured, caplog, tmp_path):
    model = import_sbml(featured["a lockdown that is switched off"][0], ["I"])
    assert model.parameters.keys().isdisjoint(["on", "cut"])
    assert "on = 0, cut = 0 cannot be scanned" in caplog.text
    pulse = recovering("gamma*I*piecewise(2, and(time - 700 > 31, time < 700 + 31 + xi), 1)")
    with pytest.raises(scanner.InputError, match="depends on the time"):
        import_sbml(write_sbml(tmp_path / "m.xml", **pulse), ["I"])


def test_a_drawing_is_ignored_whatever_its_faults(tmp_path):
    path = write_sbml(tmp_path / "m.xml")
    expected, space = import_sbml(path, ["I"]).text, "http://www.sbml.org/sbml/level3/version1/{0}/version1"
    packages = " ".join(f'xmlns:{p}="{space.format(p)}" {p}:required="false"' for p in ("layout", "render"))
    drawing = (
        "<layout:listOfLayouts><render:listOfGlobalRenderInformation><render:globalRenderInformation "
        'name="é"/></render:listOfGlobalRenderInformation></layout:listOfLayouts><listOfCompartments>'
    )
    text = path.read_text().replace("<sbml ", f"<sbml {packages} ").replace("<listOfCompartments>", drawing)
    path.write_text(text, encoding="utf-8")
    assert import_sbml(path, ["I"]).text == expected


def test_a_model_without_a_transmission_rate_is_imported(tmp_path, caplog):
    path = write_sbml(tmp_path / "m.xml", reactions={"infection": "S -> I; 0.006*S*I"})
    found = scanner.point(import_sbml(path, ["I"]))
    assert "No parameter acts as a transmission rate" in caplog.text
    assert (found.regime, found["R0"]) == ("endemic", pytest.approx(3))


def test_free_virus_is_found_and_is_no_part_of_the_level(command, tmp_path):
    reactions = NO_REACTIONS | {
        "birth": "-> S; 1",
        "death": "S ->; xi*S",
        "infection": "S + V -> I; k*S*V",
        "burst": "I -> 20 V; gamma*I",
        "clearance": "V ->; c*V",
    }
    changes = dict(species={"R": None, "V": 1}, parameters={"k": 0.01, "c": 2}, reactions=reactions)
    write_sbml(tmp_path / "m.xml", **changes)
    done = command("import", "m.xml", "--infected", "I")
    assert "k is taken as the transmission rate" in done.stderr
    assert "also carried by V" in done.stderr
    (tmp_path / "m.toml").write_text(done.stdout)
    assert scanner.point(tmp_path / "m.toml").level == pytest.approx((1 - 0.03 * 2 / (19 * 0.01)) / 0.2)


def test_a_choice_that_is_unclear_is_refused(tmp_path):
    path = write_sbml(
        tmp_path / "m.xml", edit=lambda model: [model.getSpecies(s).setName("ill") for s in "IR"]
    )
    for word, cause in (("ill", "ambiguous; choose from I, R"), ("J", "unknown"), ("xi", "another role")):
        with pytest.raises(scanner.InputError, match=f"--infected: .*{cause}"):
            import_sbml(path, [word])


def test_the_forcing_period_is_a_positive_number_or_a_fraction(tmp_path):
    path = write_sbml(tmp_path / "m.xml", **FEATURES["seasons"])
    assert tomllib.loads(import_sbml(path, ["I"], period="20/2").text)["forcing_period"] == 10
    for word in ("0", "inf", "yearly"):
        with pytest.raises(scanner.InputError, match="--forcing-period: expected a positive number"):
            import_sbml(path, ["I"], period=word)


def test_names_stay_text(tmp_path):
    text = 'x"\n[flows]\n"I ->" = "9" \\ \u2028\x9b $\\frac$ __import__("os")'

    def name_all(model):
        for element in (model, model.getSpecies(0), model.getParameter(0), model.getReaction(0)):
            element.setName(text)

    model = import_sbml(write_sbml(tmp_path / "m.xml", edit=name_all), ["I"])
    assert model.name == model.parameters["beta"].meaning
    assert model.name == 'x" [flows] "I ->" = "9" \\ $\\frac$ __import__("os")'
    assert list(tomllib.loads(model.text)["flows"]) == ["S -> I", "I -> R", "R -> S"]
