// Rank-normalised R-hat and effective sample sizes (Vehtari and others 2021), as ArviZ has them.
// One sort and a few lags serve a quantity that mixes well, so a sampler can afford to check
// itself.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace stanbat {

// Direct sums cost too much past this lag, so a slower quantity is given an ESS of 0.
constexpr int kMostLags = 2000;

struct Mixing {
  double ess_bulk, ess_tail, r_hat;
};

class MixingMeter {
 public:
  // `scores[i]` is the normal score of rank 1 + i / 2 among all the draws of the split chains.
  MixingMeter(int chains, int draws, const std::vector<double>& scores);

  // Draw d of chain c is `values[(c * draws + d) * stride]`. A constant gives NaN.
  Mixing measure(const double* values, std::size_t stride);

 private:
  using Ranked = std::vector<std::pair<double, int>>;

  void sort();
  void score(const Ranked& ranked);
  double center();
  double ess(double between) const;
  double within(int lag) const;
  double r_hat(double between) const;

  int draws_, halves_, length_;
  const std::vector<double>& scores_;
  Ranked ranked_, spare_;
  std::vector<double> series_;
  std::vector<int> counts_;
};

}  // namespace stanbat
