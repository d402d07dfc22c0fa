"""A Pyomo model's named constraints, cones and disjunctions, and the plain forms of the last two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from water.arrays import Floats

_FIRST_TANGENTS = 16


@dataclass(frozen=True)
class Cone:
    """The second-order cone `coefficient * x**2 <= bound`."""

    name: str
    coefficient: float
    x: Any
    bound: Any

    def violation(self) -> float:
        return self.coefficient * (self.x.value or 0.0) ** 2 - pyo.value(self.bound)

    def add_tangent(self, model: Any, at: float) -> None:
        tangent = self.coefficient * at * (2 * self.x - at)
        add_constraint(model, self.name, _label(self.x), tangent <= self.bound)


@dataclass(frozen=True, eq=False)
class Disjunction:
    """The variables lie in the convex hull of the vertices of one alternative."""

    name: str
    variables: Sequence[Any]
    vertices: Floats
    """By alternative, vertex and variable."""


def new_model() -> Any:
    model = pyo.ConcreteModel()
    model.cones, model.disjunctions = [], []
    model.has_plain_forms = False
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


def add_cone(model: Any, coefficient: float, x: Any, bound: Any, *, name: str = "cone") -> None:
    """`coefficient * x**2 <= bound`. `x` is a variable with finite bounds, and `bound` is linear."""
    model.cones.append(Cone(name, coefficient, x, bound))


def add_disjunction(model: Any, name: str, variables: Sequence[Any], vertices: Floats) -> None:
    """List the alternatives so that neighbours are alike. The rest of the model is linear, cones and binaries."""
    model.disjunctions.append(Disjunction(name, variables, vertices))


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def add_plain_forms(model: Any, *, exact_cones: bool) -> None:
    """State the disjunctions and cones as constraints, once. A cone that is not exact is a few of its tangents."""
    if model.has_plain_forms:
        return
    model.has_plain_forms = True
    if model.disjunctions:
        model.chosen = pyo.VarList(domain=pyo.Binary)
        model.vertex_weight = pyo.VarList(bounds=(0, 1))
    for disjunction in model.disjunctions:
        _add_convex_hull(model, disjunction)
    for cone in model.cones:
        if exact_cones:
            add_constraint(model, cone.name, _label(cone.x), cone.coefficient * cone.x**2 <= cone.bound)
        else:
            for at in np.unique(np.linspace(cone.x.lb, cone.x.ub, _FIRST_TANGENTS)).tolist():
                cone.add_tangent(model, at)


def _add_convex_hull(model: Any, disjunction: Disjunction) -> None:
    """One binary for each alternative, which the weights of its vertices add up to."""
    name, vertices = disjunction.name, disjunction.vertices
    chosen = [model.chosen.add() for _ in vertices]
    add_constraint(model, name, "choose_one", sum(chosen) == 1)
    weights = chosen
    if vertices.shape[1] > 1:
        weights = []
        for k, binary in enumerate(chosen):
            own = [model.vertex_weight.add() for _ in vertices[k]]
            add_constraint(model, name, ("weights", k), sum(own) == binary)
            weights += own
    for variable, values in zip(disjunction.variables, np.concatenate(vertices).T.tolist(), strict=True):
        mean = sum(value * weight for value, weight in zip(values, weights, strict=True) if value)
        add_constraint(model, name, _label(variable), variable == mean)


def _label(variable: Any) -> str:
    """`flow_3_7` for `flow[3,7]`: Pyomo would put a name with brackets in quotes."""
    return re.sub(r"\W+", "_", variable.local_name).rstrip("_")
