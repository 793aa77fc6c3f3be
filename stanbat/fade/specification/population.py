"""The population behind the cells, draw by draw, and where given conditions put a cell in it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanbat.core.covariance import correlation_root_of
from stanbat.core.links import Array
from stanbat.fade.specification.covariates import Design
from stanbat.fade.specification.hierarchy import Specification


@dataclass(frozen=True)
class Population:
    """On the parameters' links. Arrays have the draws on their first axis."""

    typical: Array  # [draw, parameter]
    root: Array  # the Cholesky factor of the covariance between cells
    effects: Array  # [draw, term, parameter]
    effect_sds: Array  # [draw, covariate, parameter]

    @classmethod
    def of(cls, spec: Specification, values: Mapping[str, Array]) -> Population:
        varying, size = spec.varying, spec.size
        typical = [v.typical.link.to_line(values[f"{v.name}_typical"]) for v in varying]
        root = np.column_stack([values[v.spread.name] for v in varying])[..., None] * (
            correlation_root_of(values["correlation"], size)
            if "correlation" in values
            else np.eye(size)
        )
        none = np.empty((len(root), 0))
        effects, sds = (
            np.stack([values.get(f"{v.name}_{part}", none) for v in varying], axis=-1)
            for part in ("effect", "effect_sd")
        )
        return cls(np.column_stack(typical), root, effects, sds)

    def given(self, design: Design, conditions: Mapping[str, Any]) -> tuple[Array, Array]:
        """The mean and the covariance's root for one cell. A new level brings its own effect."""
        row = design.columns({name: [value] for name, value in conditions.items()}, 1)[0]
        root = self.root
        for g, covariate in enumerate(design.covariates):
            if covariate.levels and conditions[covariate.column] not in covariate.levels:
                # The levels seen sum to zero, so their own mean is in doubt as well.
                variance = self.effect_sds[:, g] ** 2 * (1 + 1 / len(covariate.levels))
                extra = variance[..., None] * np.eye(root.shape[-1])
                root = np.linalg.cholesky(root @ root.mT + extra)
        return self.typical + row @ self.effects, root


def cell_parameters(spec: Specification, values: Mapping[str, Array]) -> Array:
    """`[draw, cell, parameter]`, on the links."""
    return np.stack([v.typical.link.to_line(values[v.name]) for v in spec.varying], axis=-1)
