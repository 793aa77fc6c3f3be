"""Writes the Stan programs in this folder: `make stan-models`."""

from pathlib import Path

import stanbat as sb

MODELS = {
    "polynomial_fade": sb.PolynomialFade(),
    "double_exponential_fade": sb.DoubleExponentialFade(),
    "spline_fade": sb.SplineFade(),
    "knee_fade": sb.KneeFade(),
    "stress_fade": sb.StressFade(["arrhenius(temperature_c)", "soc"]),
    "discharge_spline": sb.DischargeSpline(),
    "regeneration_wiener": sb.RegenerationWiener(drift_by_cell=True),
    "circuit_spectrum": sb.FractionalCircuit("L0-R0-p(R1,CPE1)-CPE2"),
    "paper_model_1": sb.PolynomialFade.paper(),
    "paper_model_2": sb.DoubleExponentialFade.paper(),
}
for form in ("centered", "non_centered"):
    MODELS[f"paper_model_1_{form}"] = sb.PolynomialFade.paper(parameterization=form)
    MODELS[f"paper_model_2_{form}"] = sb.DoubleExponentialFade.paper(parameterization=form)

if __name__ == "__main__":
    for name, model in MODELS.items():
        Path(__file__).with_name(f"{name}.stan").write_text(model.stan_code())
