// One group's linear parameters, given its other parameters, the population and the noise.
#pragma once

#include <cmath>

#include "hierarchy/population.hpp"
#include "shared/random.hpp"

namespace stanbat {

class Conditional {
 public:
  // Reads only the nonlinear part of theta.
  void set(int linear, int size, const Triangle& gram, const Triangle& precision,
           const Vector& mean, const Vector& theta) {
    with_size(linear, [&](auto n) {
      root_.factor(n, [&](int a, int b) { return gram(a, b) + precision(a, b); });
      double cost = gram(n, n);
      for (int a = 0; a < n; ++a) {
        double pull = gram(n, a);
        for (int b = 0; b < n; ++b) pull -= gram.either(a, b) * mean[b];
        cost -= mean[a] * (gram(n, a) + pull);
        for (int k = n; k < size; ++k) pull -= precision(k, a) * (theta[k] - mean[k]);
        half_[a] = pull;
      }
      for (int k = n; k < size; ++k) {
        double row = precision(k, k) * (theta[k] - mean[k]);
        for (int l = n; l < k; ++l) row += 2 * precision(k, l) * (theta[l] - mean[l]);
        cost += row * (theta[k] - mean[k]);
      }
      // Beyond this, rounding swamps the difference below. Only an absurd curve gets there.
      const bool sound = cost + gram(n, n) < 1e16;
      root_.solve(n, half_);
      for (int a = 0; a < n; ++a) cost -= half_[a] * half_[a];
      log_density = sound ? -cost / 2 - std::log(root_.determinant(n)) : kNever;
    });
  }

  void draw(int linear, const Vector& mean, Vector& theta, Random& random) const {
    Vector x;
    for (int a = 0; a < linear; ++a) x[a] = half_[a] + random.normal();
    with_size(linear, [&](auto n) { root_.solve_transposed(n, x); });
    for (int a = 0; a < linear; ++a) theta[a] = mean[a] + x[a];
  }

  // Of the data and the nonlinear parameters, with the linear ones integrated out. It leaves out
  // the determinants of the noise and of the population.
  double log_density = 0;

 private:
  Vector half_{};
  Root root_;
};

}  // namespace stanbat
