"""The cones and choices of a model, and their plain Pyomo forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats

_FIRST_TANGENTS = 16


@dataclass(frozen=True)
class Cone:
    weight: float
    x: Any
    bound: Any

    def excess(self) -> float:
        return self.weight * (self.x.value or 0.0) ** 2 - pyo.value(self.bound)

    def tangent(self, at: float) -> Any:
        return self.weight * at * (2 * self.x - at) <= self.bound


@dataclass(frozen=True, eq=False)
class Choice:
    variables: Sequence[Any]
    corners: Floats
    """By alternative, corner and variable."""


def new_model() -> Any:
    model = pyo.ConcreteModel()
    model.cones, model.choices = [], []
    return model


def add_constraint(block: Any, name: str, index: Any, relation: Any) -> Any:
    """Add `relation` to a model or block as `constraint[name_index]`, and return it. `index` is one value or a tuple.

    All go into one component, so the solver gets them in the order in which they are stated: among equally good plans,
    that order decides. A name and index that are taken get a serial number.
    """
    if not hasattr(block, "constraint"):
        block.constraint_names = pyo.Set(dimen=1)
        block.constraint = pyo.Constraint(block.constraint_names)
    parts = index if isinstance(index, tuple) else (index,)
    label = "_".join(map(str, (name, *parts)))
    if label in block.constraint:
        label += f"_no{len(block.constraint)}"
    block.constraint_names.add(label)
    return block.constraint.add(label, relation)


def add_cone(model: Any, weight: float, x: Any, bound: Any) -> None:
    """`weight * x**2 <= bound`. `x` is a variable with finite bounds, and `bound` is linear."""
    model.cones.append(Cone(weight, x, bound))


def add_choice(model: Any, variables: Sequence[Any], corners: Floats) -> None:
    """`variables` lie between the corners of one alternative. List the alternatives so that neighbours are alike.

    A model with choices is linear apart from its cones, and has no integers but binaries.
    """
    model.choices.append(Choice(variables, corners))


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def state_cones(model: Any, *, exactly: bool) -> None:
    """As they are, or as tangents to which more can be added."""
    if hasattr(model, "cone_rows"):
        return
    model.cone_rows = pyo.ConstraintList()
    for cone in model.cones:
        if exactly:
            model.cone_rows.add(cone.weight * cone.x**2 <= cone.bound)
        else:
            for at in np.unique(np.linspace(cone.x.lb, cone.x.ub, _FIRST_TANGENTS)):
                model.cone_rows.add(cone.tangent(float(at)))


def state_choices(model: Any) -> None:
    """In the convex-hull form: a binary for each alternative, shared out among its corners."""
    if not model.choices or hasattr(model, "choice_rows"):
        return
    model.choice_rows = pyo.ConstraintList()
    model.chosen = pyo.VarList(domain=pyo.Binary)
    model.corner_share = pyo.VarList(bounds=(0, 1))
    for choice in model.choices:
        chosen = [model.chosen.add() for _ in choice.corners]
        model.choice_rows.add(sum(chosen) == 1)
        shares = chosen
        if choice.corners.shape[1] > 1:
            shares = []
            for binary, corners in zip(chosen, choice.corners, strict=True):
                shares += [model.corner_share.add() for _ in corners]
                model.choice_rows.add(sum(shares[-len(corners) :]) == binary)
        for variable, values in zip(choice.variables, np.concatenate(choice.corners).T.tolist(), strict=True):
            model.choice_rows.add(variable == sum(v * share for v, share in zip(values, shares, strict=True) if v))
