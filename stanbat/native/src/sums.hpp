// Sums over arrays, in an order that depends on nothing but their length.
#pragma once

#include <cstddef>

namespace stanbat {

inline double dot(const double* a, const double* b, std::size_t n) {
  double part[4] = {};  // independent, so that the compiler may use vector instructions
  std::size_t i = 0;
  for (; i + 4 <= n; i += 4)
    for (int k = 0; k < 4; ++k) part[k] += a[i + k] * b[i + k];
  for (; i < n; ++i) part[0] += a[i] * b[i];
  return (part[0] + part[2]) + (part[1] + part[3]);
}

}  // namespace stanbat
