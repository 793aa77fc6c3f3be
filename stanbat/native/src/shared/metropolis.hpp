// What all the Metropolis steps of one chain share: randomness, a tally, and whether to adapt.
#pragma once

#include <algorithm>
#include <cmath>

#include "shared/random.hpp"

namespace stanbat {

// The size of a proposal, which Robbins-Monro steps steer to an acceptance rate.
struct Step {
  double size = 1;
  double target = 0.3;
  int updates = 0;
};

class Metropolis : public Random {
 public:
  using Random::Random;

  bool adapting = true;

  bool decide(double log_ratio) {
    const bool accepted = accepts(log_ratio);
    ++tried_;
    accepted_ += accepted;
    return accepted;
  }

  bool decide(double log_ratio, Step& step) {
    if (adapting) {
      const double chance = std::isnan(log_ratio) ? 0 : std::exp(std::min(log_ratio, 0.0));
      const double gain = 2.5 * std::pow(++step.updates + 3.0, -0.6);
      step.size = std::clamp(step.size * std::exp(gain * (chance - step.target)), 1e-100, 1e100);
    }
    return decide(log_ratio);
  }

  // The share accepted since the last call; 1 if every draw was exact.
  double take_acceptance() {
    const double share = tried_ > 0 ? accepted_ / tried_ : 1;
    tried_ = accepted_ = 0;
    return share;
  }

 private:
  double tried_ = 0, accepted_ = 0;
};

}  // namespace stanbat
