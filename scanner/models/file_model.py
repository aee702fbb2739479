"""A model whose form is a graph of formulas, and the same with a compartment for each group and stage."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from scanner.arrays import Floats
from scanner.models.contract import Kind, Model
from scanner.models.data import DataTable, stored_tables
from scanner.models.expressions import ZERO
from scanner.models.form import Form, Infections
from scanner.models.groups import Layout
from scanner.models.values import Amount, Amounts, Field, Values, array_library


class FileModel(Model):
    """A model whose form is a graph of formulas. Maps store `text` and `tables`, to rebuild it."""

    text: str
    tables: Mapping[str, DataTable]

    def __init__(
        self,
        text: str,
        form: Form,
        tables: Mapping[str, DataTable],
        kind: Kind = "file",
        **keywords: Any,
    ) -> None:
        super().__init__(compartments=[*form.rates], field=form.field_of(form.rates), **keywords)
        self.__dict__.update(text=text, tables=tables, kind=kind)
        self._adopt(form)

    def _adopt(self, form: Form) -> None:
        initial = {key: partial(_amount, form, form.field_of({key: n})) for key, n in form.initial.items()}
        self.__dict__.update(form=form, compartments=tuple(form.rates), field=form.field_of(form.rates))
        self.__dict__.update(initial=initial, new_infections=self.infections_among(self.infected).field)

    def with_form(self, form: Form, **changes: object) -> FileModel:
        model = copy.copy(self)
        model.__dict__.update(changes)
        model._adopt(form)
        return model

    def infections_among(self, diseased: Sequence[str]) -> Infections:
        return self.form.infections(diseased, self.transmission)

    def in_cells(self) -> Model:
        return CellModel(self) if self.groups.axes else self

    def provenance(self) -> dict[str, object]:
        return {} if self.kind == "built-in" else {"model_text": self.text} | stored_tables(self.tables)

    def remarks(self) -> list[str]:
        return [f"Data: {name} {table.reading}." for name, table in self.tables.items() if table.reading]


def _amount(form: Form, formula: Field, p: Values) -> Amount:
    """For as many points as `p` has."""
    return formula(_like(0.0 * next(iter(vars(p).values())) if form.groups.axes else 0.0, form), p)[0]


def _like(zero: Amount, form: Form) -> Amounts:
    """A stand-in for the state, from which formulas of the parameters alone take their shape."""
    axes = tuple(range(-form.ranks[0], 0))
    return [array_library([zero]).expand_dims(zero, axes) if axes else zero]


class CellModel(Model):
    """A model with groups or stages, as the method sees it. Its fields take and give one array."""

    grouped: FileModel
    tables: Mapping[str, DataTable]
    layout: Layout
    weights: Floats
    owners: Mapping[str, str]  # the compartment of each cell

    def __init__(self, grouped: FileModel) -> None:
        groups, names = grouped.groups, grouped.compartments
        layout = Layout({name: groups.of(name) for name in names})
        owners = {cell: name for name in names for cell in groups.cells_of(name)}
        weights = layout.joined([grouped.weights_of(name) * (name in grouped.infected) for name in names])
        self.__dict__.update(vars(grouped), grouped=grouped, layout=layout, owners=owners, weights=weights)
        self.__dict__.update(
            compartments=tuple(owners),
            infected=tuple(np.array([*owners])[weights > 0].tolist()),
            field=partial(self._on_cells, grouped.field),
            new_infections=grouped.new_infections and partial(self._on_cells, grouped.new_infections),
            initial={},
            scaled=grouped.scaled,
        )

    def _on_cells(self, field: Field, y: Amount, p: Values) -> Amount:
        return self.layout.joined(field(self.layout.split(y), p))

    def initial_cells(self, p: Values) -> Amount:
        """The cells run along the last axis."""
        form, zero = self.form, 0.0 * sum(p[name] for name in self.parameters)
        amounts = form.field_of({name: form.initial.get(name, ZERO) for name in form.rates})
        return array_library([zero]).moveaxis(self.layout.joined(amounts(_like(zero, form), p)), 0, -1)

    def table(self, field: Field, y: Amount, p: Values) -> Amount:
        return field(y, p)

    def level_weights(self, names: Sequence[str]) -> Floats:
        return np.array([*map(dict(zip(self.compartments, self.weights, strict=True)).get, names)])

    @property
    def level_name(self) -> str:
        return self.grouped.level_name

    def infections_among(self, diseased: Sequence[str]) -> Infections:
        found = self.grouped.infections_among([*dict.fromkeys(self.owners[cell] for cell in diseased)])
        return found._replace(field=found.field and partial(self._on_cells, found.field))

    def in_words(self, names: Sequence[str]) -> list[str]:
        counts = Counter(self.owners[cell] for cell in names)
        whole = {name for name, count in counts.items() if count == self.groups.size_of([name])}
        return [*dict.fromkeys(self.owners[cell] if self.owners[cell] in whole else cell for cell in names)]
