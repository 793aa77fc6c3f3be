// One chain's random stream. The distributions are written out, because those of <random> differ
// between standard libraries.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <random>

#include "shared/errors.hpp"

namespace stanbat {

using Seed = std::array<std::uint32_t, 4>;

class Random {
 public:
  explicit Random(const Seed& seed) {
    std::seed_seq sequence(seed.begin(), seed.end());
    engine_.seed(sequence);
  }

  std::uint64_t bits() { return engine_(); }

  // Strictly between 0 and 1.
  double uniform() { return (static_cast<std::int64_t>(engine_() >> 12) + 0.5) * 0x1p-52; }

  // Marsaglia's polar method.
  double normal() {
    if (has_spare_) {
      has_spare_ = false;
      return spare_;
    }
    double x, y, radius;
    do {
      x = 2 * uniform() - 1;
      y = 2 * uniform() - 1;
      radius = x * x + y * y;
    } while (radius >= 1);
    const double scale = std::sqrt(-2 * std::log(radius) / radius);
    spare_ = y * scale;
    has_spare_ = true;
    return x * scale;
  }

  // A standard normal, given that it exceeds `least` (Robert 1995).
  double normal_above(double least) {
    if (!(least < 1e100)) throw NumericalError("a residual is not finite");
    if (least < 0.3) {
      for (;;)
        if (const double x = normal(); x > least) return x;
    }
    const double rate = (least + std::sqrt(least * least + 4)) / 2;
    for (;;) {
      const double x = least - std::log(uniform()) / rate;
      if (accepts(-0.5 * (x - rate) * (x - rate))) return x;
    }
  }

  // Marsaglia and Tsang 2000.
  double chi_squared(double df) {
    if (!(df > 0 && df < 1e300)) throw NumericalError("degrees of freedom are out of range");
    if (df < 2) {
      const double larger = chi_squared(df + 2);
      return larger * std::pow(uniform(), 2 / df);
    }
    const double d = df / 2 - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    for (;;) {
      const double x = normal(), root = 1 + c * x, v = root * root * root;
      if (root <= 0) continue;
      const double u = uniform();
      if (u < 1 - 0.0331 * x * x * x * x || std::log(u) < x * x / 2 + d * (1 - v + std::log(v)))
        return 2 * d * v;
    }
  }

  // A symmetric jump of sd 1 that is seldom small, which suits a walk in one dimension better than
  // a normal does (the Bactrian kernel of Yang and Rodriguez 2013).
  double jump() {
    const double centre = uniform() < 0.5 ? -0.95 : 0.95;
    return centre + 0.3122 * normal();
  }

  // The Metropolis test. A ratio that is not a number is refused.
  bool accepts(double log_ratio) { return log_ratio >= 0 || std::log(uniform()) < log_ratio; }

 private:
  std::mt19937_64 engine_;
  double spare_ = 0;
  bool has_spare_ = false;
};

}  // namespace stanbat
