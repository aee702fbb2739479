"""Small SBML files from a few words, and libRoadRunner's answers for them."""

import json

import libsbml

from tests.commands import run_python

SPECIES = {"S": 90, "I": 10, "R": 0}
PARAMETERS = {"beta": 0.006, "gamma": 0.2, "xi": 0.03}
REACTIONS = {"infection": "S + I -> 2 I; beta*S*I", "recovery": "I -> R; gamma*I", "waning": "R -> S; xi*R"}
formula = libsbml.parseL3Formula


def recovering(rate, **others):
    return dict(reactions={"recovery": f"I -> R; {rate}"}, **others)


def write_sbml(
    path,
    *,
    level=(3, 2),
    compartments=None,
    species=None,
    parameters=None,
    reactions=None,
    functions=None,
    assigned=None,
    rates=None,
    initial=None,
    edit=None,
):
    """An SIRS model, with these changes. None removes an entry, and a dict gives its attributes."""

    def entries(base, changes):
        return [(key, value) for key, value in (base | (changes or {})).items() if value is not None]

    def fill(element, **attributes):
        for name, value in attributes.items():
            getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
        return element

    document = libsbml.SBMLDocument(*level)
    model, ruled = fill(document.createModel(), Id="sirs"), {*(assigned or ()), *(rates or ())}
    for name, size in entries({"town": 1}, compartments):
        fill(model.createCompartment(), Id=name, Size=size, Constant=name not in ruled, SpatialDimensions=3)
    for name, given in entries(SPECIES, species):
        usual = dict(Compartment="town", HasOnlySubstanceUnits=False, BoundaryCondition=False, Constant=False)
        own = given if isinstance(given, dict) else dict(InitialConcentration=given)
        fill(model.createSpecies(), Id=name, **usual | own)
    for name, value in entries(PARAMETERS, parameters):
        fill(model.createParameter(), Id=name, Value=value, Constant=name not in ruled)
    for name, body in entries({}, functions):
        fill(model.createFunctionDefinition(), Id=name, Math=body)
    for name, words in entries(REACTIONS, reactions):
        scheme, rate, *own = words.split("; ")
        reaction = fill(model.createReaction(), Id=name, Reversible=False, Fast=False)
        makers = reaction.createReactant, reaction.createProduct
        for side, create in zip(scheme.split("->"), makers, strict=True):
            for *count, who in (term.split() for term in side.split("+") if term.strip()):
                fill(create(), Species=who, Stoichiometry=float(*count or [1]), Constant=True)
        law = fill(reaction.createKineticLaw(), Math=rate)
        for key, value in (each.split("=") for each in own):
            fill(
                law.createLocalParameter() if level[0] == 3 else law.createParameter(),
                Id=key,
                Value=float(value),
            )
    for create, rules in ((model.createAssignmentRule, assigned), (model.createRateRule, rates)):
        for name, formula in entries({}, rules):
            fill(create(), Variable=name, Math=formula)
    for name, formula in entries({}, initial):
        fill(model.createInitialAssignment(), Symbol=name, Math=formula)
    if edit:
        edit(model)
    libsbml.writeSBMLToFile(document, str(path))
    return path


def roadrunner_series(paths, end, count):
    """For each file, every symbol as formulas see it. In another process: it has an LLVM of its own."""
    script = f"""
import json, roadrunner
series = []
for path in {list(map(str, paths))!r}:
    runner = roadrunner.RoadRunner(path)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps = 10**6
    model = runner.model
    species = model.getFloatingSpeciesIds() + model.getBoundarySpeciesIds()
    wanted = {{name: name if runner.getHasOnlySubstanceUnits(name) else f"[{{name}}]" for name in species}}
    wanted |= {{name: name for name in model.getGlobalParameterIds() + model.getCompartmentIds()}}
    columns = runner.simulate(0, {end}, {count}, list(wanted.values())).T.tolist()
    series.append(dict(zip(wanted, columns)))
print(json.dumps(series))
"""
    return json.loads(run_python(script))
