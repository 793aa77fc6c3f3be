// A Gaussian guess at one group's nonlinear parameters, from its curve linearised in warm-up. It
// shapes proposals, and so affects the speed of mixing but not the posterior.
#pragma once

#include "shared/small_cholesky.hpp"

namespace stanbat {

// The log-likelihood is about precision * (pull' theta - theta' information theta / 2), where
// `precision` is that of Likelihood.
struct Linearised {
  Triangle information;
  Vector pull{};
};

// Maps the nonlinear parameters, which are those from `linear` on, to about standard normal scores.
class Guide {
 public:
  void set(int size, const Linearised& curve, double noise_precision, const Triangle& precision,
           const Vector& mean) {
    with_size(size, [&](auto n) {
      root_.factor(n, [&](int a, int b) {
        return noise_precision * curve.information(a, b) + precision(a, b);
      });
      for (int a = 0; a < n; ++a) {
        double pull = curve.pull[a];
        for (int b = 0; b < n; ++b) pull -= curve.information.either(a, b) * mean[b];
        half_[a] = noise_precision * pull;
      }
      root_.solve(n, half_);
    });
  }

  Vector scores(int linear, int size, const Vector& mean, const Vector& theta) const {
    Vector result{};
    for (int k = linear; k < size; ++k) {
      result[k] = -half_[k];
      for (int l = k; l < size; ++l) result[k] += root_.lower(l, k) * (theta[l] - mean[l]);
    }
    return result;
  }

  void place(int linear, int size, const Vector& mean, Vector scores, Vector& theta) const {
    for (int k = linear; k < size; ++k) scores[k] += half_[k];
    root_.solve_transposed(size, scores, linear);
    for (int k = linear; k < size; ++k) theta[k] = mean[k] + scores[k];
  }

  // The Jacobian of `scores`.
  double volume(int linear, int size) const { return root_.determinant(size, linear); }

 private:
  Vector half_{};
  Root root_;
};

}  // namespace stanbat
