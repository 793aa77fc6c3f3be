// Special functions.
#pragma once

#include <cmath>

namespace stanbat {

// log(Gamma(x + 1/2) / Gamma(x)). std::lgamma sets a global, so threads cannot share it.
inline double log_gamma_ratio(double x) {
  if (x < 100) return std::log(std::tgamma(x + 0.5) / std::tgamma(x));
  return std::log(x) / 2 - 1 / (8 * x) + 1 / (192 * x * x * x);
}

}  // namespace stanbat
