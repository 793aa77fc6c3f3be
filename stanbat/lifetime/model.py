"""What a model offers if it can forecast life from a table of capacities."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from stanbat.core.model import Model
from stanbat.lifetime.forecast import Forecast


@dataclass(frozen=True)
class Question:
    threshold: float | str
    nominal: float | str | None
    horizon: float | None
    trim: bool = False  # what a cell does long after its end would only distort a curve before it
    duty: dict[str, Any] = field(default_factory=dict)  # `conditions` or `usage`, for a new cell

    def put_to(self, fit: Any, progress: bool) -> Forecast:
        found: Forecast = fit.forecast(
            self.threshold,
            nominal=self.nominal,
            horizon=self.horizon,
            progress=progress,
            **self.duty,
        )
        return found


class LifeModel(Model):
    def _forecast(self, data: Any, question: Question, **fitting: Any) -> Forecast:
        return question.put_to(self.fit(data, **fitting), fitting["progress"])


def forecasts_life(model: object) -> bool:
    return isinstance(model, Model) and hasattr(model, "_forecast")


def forecast_by(model: LifeModel, data: Any, question: Question, **fitting: Any) -> Forecast:
    """`fitting` is for the model's `fit`, and has its `columns` and `progress`."""
    return model._forecast(data, question, **fitting)
