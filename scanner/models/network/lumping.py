"""The level θ as a compartment of its own, where nothing else about the infected bears on the infection.

That holds if they recover at the same rate whatever their degree, and is exact (as in Wang, Zhang and Liu
2024, equation 2.2). The infected of each class then only keep count.
"""

from dataclasses import replace

from scanner.models.algebra import factors_of, product_of, rewritten, sum_of, sum_over, terms_of
from scanner.models.contract import Model
from scanner.models.expressions import Expression, named, names_in
from scanner.models.file_model import CellModel, FileModel
from scanner.models.form import Form
from scanner.models.groups import EDGE_SHARE

LEVEL = "the level"  # with a space, so that no file can declare it


def edge_mean(model: Model, term: Expression) -> Expression:
    degree = model.groups.degree
    assert degree is not None
    return sum_over(degree, product_of([named(EDGE_SHARE, degree), term])) if degree in term.indices else term


def level_of(model: Model) -> Expression:
    """θ, as a formula."""
    terms = []
    for name in (model.grouped if isinstance(model, CellModel) else model).infected:
        term = edge_mean(model, named(name, *model.groups.of(name)))
        for index in term.indices:
            term = sum_over(index, term)
        terms.append(term)
    return sum_of(terms)


def lumped(model: FileModel) -> FileModel:
    """Or the model itself."""
    (name, *others), degree = model.infected, model.groups.degree
    if others or degree is None or model.groups.of(name) != (degree,):
        return model
    own, level = named(name, degree), named(LEVEL)
    theta = edge_mean(model, own)
    form = model.form.mapped(lambda root: rewritten(root, lambda node: level if node == theta else node))

    def mean(rate: Expression) -> Expression:
        """It still has `own` in it unless that is a factor beside others that all classes share."""
        terms = []
        for term in terms_of(rate):
            rest = [each for each in factors_of(term) if each != own]
            is_linear = len(rest) == len(factors_of(term)) - 1 and not product_of(rest).indices
            terms.append(product_of([*rest, level]) if is_linear else edge_mean(model, term))
        return sum_of(terms)

    entering = [flow for flow in form.flows if flow.target == name]
    flows = (flow._replace(target=LEVEL, gain=mean(flow.gain or flow.rate)) for flow in entering)
    form = replace(form, rates={**form.rates, LEVEL: mean(form.rates[name])}, flows=(*form.flows, *flows))
    return model if name in feeding_level(form) else model.with_form(form, infected=(LEVEL,))


def feeding_level(form: Form) -> list[str]:
    """The compartments on which it depends, directly or not."""
    found = [LEVEL]
    for name in found:
        found += [each for each in names_in(form.rates[name]) if each in form.rates and each not in found]
    return found[1:]
