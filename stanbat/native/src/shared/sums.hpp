// Sums over arrays, in an order that depends on nothing but their length.
#pragma once

#include <cmath>
#include <cstddef>
#include <utility>

namespace stanbat {

inline double dot(const double* a, const double* b, std::size_t n) {
  double part[4] = {};  // independent, so that the compiler may use vector instructions
  std::size_t i = 0;
  for (; i + 4 <= n; i += 4)
    for (int k = 0; k < 4; ++k) part[k] += a[i + k] * b[i + k];
  for (; i < n; ++i) part[0] += a[i] * b[i];
  return (part[0] + part[2]) + (part[1] + part[3]);
}

// The log of a product, with one logarithm for many factors.
class LogProduct {
 public:
  void times(double factor) {
    product_ *= factor;
    if (product_ > 1e150 || product_ < 1e-150) sum_ += std::log(std::exchange(product_, 1.0));
  }
  double value() const { return sum_ + std::log(product_); }

 private:
  double product_ = 1, sum_ = 0;
};

}  // namespace stanbat
