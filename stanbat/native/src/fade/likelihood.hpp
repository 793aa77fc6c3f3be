// Capacity fade: a curve from a formula, and departures from it as in fade/noise.hpp.
#pragma once

#include <vector>

#include "fade/curve_bytecode.hpp"
#include "fade/noise.hpp"
#include "hierarchy/likelihood.hpp"

namespace stanbat {

class FadeObservations : public Observations {
 public:
  // `data` is [column, point], flattened. The formula reads theta on its links. `results` are the
  // registers of each basis function, and then of the response.
  FadeObservations(std::vector<double> data, const std::vector<Formula::Line>& lines,
                   std::vector<double> constants, std::vector<int> results, int parameters,
                   NoiseModel noise_model);

  std::unique_ptr<Likelihood> start(const double* values) const override;

  NoiseModel noise;
  std::vector<double> columns;
  Formula formula;
  std::vector<int> outputs;
  int most_points = 0;
};

}  // namespace stanbat
