// Maximum likelihood for the regeneration model, by expectation and conditional maximisation.
#pragma once

#include <vector>

#include "regeneration/phase_likelihood.hpp"
#include "shared/chains.hpp"

namespace stanbat {

struct EcmSettings {
  Regeneration lowest, highest;  // equal for a parameter that is held
  int iterations;
  double tolerance;  // a gain in log-likelihood that counts as none
};

struct EcmRun {
  std::vector<std::pair<Regeneration, double>> history;  // from the start on, with log-likelihoods
  bool converged = false;
};

EcmRun ecm(const Phases& phases, const Regeneration& start, const EcmSettings& settings,
           Ticker& ticker);

}  // namespace stanbat
