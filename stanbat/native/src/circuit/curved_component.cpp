#include "circuit/curved_component.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "shared/errors.hpp"
#include "shared/simd.hpp"

namespace stanbat {
namespace {

constexpr std::size_t kLanes = 16, kRoom = CurvedComponent::kMostSize, kMostTerms = 256;

// to = factors * rows.
STANBAT_VECTORISED void combine(const double* __restrict factors, const double* __restrict rows,
                                std::size_t count, std::size_t width, double* __restrict to) {
  for (std::size_t first = 0; first < width; first += kLanes) {
    alignas(64) double sums[kLanes] = {};
    for (std::size_t i = 0; i < count; ++i) {
      STANBAT_SIMD
      for (std::size_t l = 0; l < kLanes / 2; ++l) {
        sums[l] += factors[i] * rows[i * width + first + l];
        sums[l + kLanes / 2] += factors[i] * rows[i * width + first + l + kLanes / 2];
      }
    }
    std::copy_n(sums, kLanes, to + first);
  }
}

// Finds each z in its turn, from what the terms before it have left of its score.
STANBAT_VECTORISED void solve(const std::vector<CurvedComponent::Term>& terms, const double* rows,
                              std::size_t size, std::size_t width, double* __restrict left,
                              double* __restrict z) {
  std::size_t next = 0;
  for (const auto& [i, j, k] : terms) {
    if (i == next && i < size) {
      z[i] = left[i] / rows[i];
      ++next;
    }
    const double term = z[i] * z[j] * z[k];
    for (std::size_t first = next / 8 * 8; first < width; first += 8) {
      STANBAT_SIMD
      for (std::size_t l = 0; l < 8; ++l) left[first + l] -= term * rows[first + l];
    }
    rows += width;
  }
}

}  // namespace

CurvedComponent::CurvedComponent(double share, std::vector<double> mean,
                                 const std::vector<double>& to_axes,
                                 const std::vector<double>& from_axes, double log_volume,
                                 std::vector<Term> terms, const std::vector<double>& coefficients)
    : weight(share),
      log_peak(std::log(share) - log_volume),
      mean_(std::move(mean)),
      terms_(std::move(terms)),
      width_((size() + kLanes - 1) / kLanes * kLanes) {
  const std::size_t n = size();
  require(n >= 1 && n <= kRoom && terms_.size() <= kMostTerms,
          "a component must have 1 to 64 values, and at most 256 terms");
  require(to_axes.size() == n * n && from_axes.size() == n * n &&
              coefficients.size() == terms_.size() * n,
          "a component needs both of its maps, and coefficients for each term");
  const auto padded = [&](const std::vector<double>& rows) {
    Lined result(rows.size() / n * width_);
    for (std::size_t i = 0; i < rows.size(); ++i) result[i / n * width_ + i % n] = rows[i];
    return result;
  };
  to_axes_ = padded(to_axes);
  from_axes_ = padded(from_axes);
  coefficients_ = padded(coefficients);
  std::size_t next = 0;
  for (std::size_t t = 0; t < terms_.size(); ++t) {
    double* row = &coefficients_[t * width_];
    std::fill_n(row, next, 0.0);
    if (next < n && terms_[t] == Term{next, n, n}) log_peak += std::log(row[next++]);
    for (const std::size_t factor : terms_[t])
      require(factor < next || factor == n, "a term must wait for its factors");
  }
  require(next == n && std::isfinite(log_peak),
          "each coordinate needs a term of its own, and it and the weight must be positive");
}

double CurvedComponent::to_scores(const double* point, Scores& scores) const {
  alignas(64) double factors[kMostTerms], z[kRoom + 1];
  for (std::size_t i = 0; i < size(); ++i) factors[i] = point[i] - mean_[i];
  combine(factors, to_axes_.data(), size(), width_, z);
  z[size()] = 1;
  for (std::size_t t = 0; t < terms_.size(); ++t)
    factors[t] = z[terms_[t][0]] * z[terms_[t][1]] * z[terms_[t][2]];
  combine(factors, coefficients_.data(), terms_.size(), width_, scores.values);
  double squares = 0;
  for (std::size_t i = 0; i < size(); ++i) squares += scores.values[i] * scores.values[i];
  return squares;
}

void CurvedComponent::to_point(const Scores& scores, double* point) const {
  alignas(64) double left[kRoom], z[kRoom + 1];
  std::copy_n(scores.values, width_, left);
  z[size()] = 1;
  solve(terms_, coefficients_.data(), size(), width_, left, z);
  combine(z, from_axes_.data(), size(), width_, left);
  for (std::size_t i = 0; i < size(); ++i) point[i] = mean_[i] + left[i];
}

}  // namespace stanbat
