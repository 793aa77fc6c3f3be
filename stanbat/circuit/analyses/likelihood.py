"""The log-likelihood of a table at given values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from stanbat.circuit.data.record import record_of
from stanbat.circuit.data.spectrum import spectrum_of
from stanbat.circuit.data.tables import check_in_time
from stanbat.circuit.inference import network, state_space
from stanbat.circuit.inference.particle_filter import Filter, check_filterable
from stanbat.circuit.specification.parameters import Specification, Values
from stanbat.core.errors import OptionError
from stanbat.core.seeds import resolve_seed
from stanbat.native import convert


def log_likelihood(
    spec: Specification, table: Mapping[str, Any], values: Values, filter_: Filter, seed: int | None
) -> float:
    """Exact, unless the filter has particles."""
    if spec.scales.spectrum:
        if filter_.particles:
            raise OptionError("A spectrum has no states to filter. Leave out particles.")
        error, variance = spectrum_of(table)[0].surprises(spec, values)[0]
        law = stats.t(values["noise_df"]) if spec.student_t else stats.norm
        return float((law.logpdf(error / np.sqrt(variance)) - np.log(variance) / 2).sum())
    check_in_time(spec.topology)
    record, rows = record_of(table, spec.ocv)[0], spec.rows(values)
    if not spec.branch_noise:
        return float(network.on_record(spec, record).log_likelihood(rows, 1, lambda _: None)[0])
    if filter_.particles:
        state_space.require_stable(spec, record, values, by_particles=True)
        check_filterable(spec.discretization)
        kernel = state_space.stepped(spec, record)
        seeds = convert.seeds(resolve_seed(seed), "filter", 1)
        return float(kernel.estimates(rows, filter_.settings, seeds, 1, lambda _: None)[0])
    form = state_space.form_for(spec, record, values)
    if spec.student_t:
        raise OptionError(
            "Student t noise has no exact likelihood. Give particles=256 for an estimate."
        )
    return float(state_space.kernel(spec, record, form).log_likelihood(rows, 1, lambda _: None)[0])
