// Metropolis-Hastings with proposals shaped by a mixture, for an exact or an unbiased likelihood.
#pragma once

#include <functional>
#include <vector>

#include "shared/chains.hpp"
#include "shared/metropolis.hpp"

namespace stanbat {

// Of Student t components. `roots` are lower Cholesky factors, [component, row, column].
struct Mixture {
  std::size_t size;
  std::vector<double> weights, means, roots;

  double log_density(const std::vector<double>& at) const;
  std::size_t pick(Random& random) const;
  // to += scale * root * normals.
  void shake(std::size_t component, double scale, std::vector<double>& to, Random& random) const;
};

struct WalkSettings {
  int warmup, draws, thin;
  double fresh_share;  // of proposals that are draws from the mixture; the others are a random walk
  double acceptance;   // that warm-up steers the walk to
};

// Writes each draw's place, its log density, and the share of fresh draws so far, and of its own
// proposals, that were accepted. The current density is never worked out again, so an unbiased one
// gives PMMH.
void mixture_walk(const std::function<double(const std::vector<double>&)>& log_density,
                  const Mixture& mixture, std::vector<double> now, const WalkSettings& settings,
                  Metropolis& chain, double* output, Ticker& ticker);

}  // namespace stanbat
