// When a regenerating Wiener process first reaches a threshold, between cycles or by a jump.
//
// Time runs from now, and the margin is capacity less the threshold. A transient stops changing one
// cycle before the next rest, as in the likelihood. Over a short enough step its curve is as good
// as straight, and for a straight mean the crossing is known exactly.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "regeneration/phase_likelihood.hpp"
#include "shared/chains.hpp"
#include "shared/random.hpp"

namespace stanbat {

// The longest step over which a transient of this size strays from its chord by 2% of the noise.
inline double straight_step(double transient, const Regeneration& p) {
  const double ratio = 0.16 * p.diffusion / (std::abs(transient) * p.decay * p.decay);
  const double step = std::cbrt(ratio * ratio);
  return std::abs(transient) < 0.01 * p.diffusion ? HUGE_VAL : step;
}

struct Passage {
  std::vector<double> distribution, density;  // at each time asked for
  std::vector<double> by_jump;                // the chance of ending at each rest itself
};

// By quadrature. The transient now is Normal. `rests` and `times` are in order. Throws
// NumericalError if the diffusion is so small beside the rest that the grid would be too fine.
Passage passage_distribution(const Regeneration& p, double margin, double transient_mean,
                             double transient_sd, const std::vector<double>& rests,
                             const std::vector<double>& times, Ticker& ticker);

// One draw; infinite if it is later than `horizon`.
double draw_passage(const Regeneration& p, double margin, double transient, const double* rests,
                    std::size_t count, double horizon, Random& random, Ticker& ticker);

}  // namespace stanbat
