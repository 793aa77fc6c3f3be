// One part of a proposal: a Student t that is bent to follow a thin, curved ridge.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "circuit/long_sums.hpp"

namespace stanbat {

// A point x has the coordinates z = to_axes (x - mean), and the scores y = sum of coefficient *
// term, where a term is a product of three of (z, 1). Each z comes alone in its turn, after which
// terms may use it, and add only to later scores. So the map has an inverse, and a constant
// Jacobian.
class CurvedComponent {
 public:
  static constexpr std::size_t kMostSize = 64;
  using Term = std::array<std::size_t, 3>;
  struct alignas(64) Scores {
    double values[kMostSize];
  };

  // Both maps are [from, to], and `coefficients` are [term, score]. `log_volume` is that of a unit
  // cube of z.
  CurvedComponent(double weight, std::vector<double> mean, const std::vector<double>& to_axes,
                  const std::vector<double>& from_axes, double log_volume, std::vector<Term> terms,
                  const std::vector<double>& coefficients);

  std::size_t size() const { return mean_.size(); }
  // Gives the sum of their squares.
  double to_scores(const double* point, Scores& scores) const;
  void to_point(const Scores& scores, double* point) const;

  double weight, log_peak;  // the log of its weight times the Jacobian

 private:
  std::vector<double> mean_;
  std::vector<Term> terms_;
  std::size_t width_;  // of the rows below, which are padded to whole vectors
  Lined to_axes_, from_axes_, coefficients_;
};

}  // namespace stanbat
