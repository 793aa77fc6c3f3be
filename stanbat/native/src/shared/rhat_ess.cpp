#include "shared/rhat_ess.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "shared/errors.hpp"
#include "shared/sums.hpp"

namespace stanbat {

MixingMeter::MixingMeter(int chains, int draws, const std::vector<double>& scores)
    : draws_(draws), halves_(2 * chains), length_(draws / 2), scores_(scores) {
  const std::size_t count = static_cast<std::size_t>(halves_) * length_;
  require(chains >= 1 && draws >= 4 && count < (1u << 30), "each chain needs at least 4 draws");
  require(scores.size() == 2 * count - 1, "each rank and half rank needs a score");
  ranked_.resize(count);
  spare_.resize(count);
  series_.resize(count);
  counts_.resize(count + 1);
}

Mixing MixingMeter::measure(const double* values, std::size_t stride) {
  const int count = static_cast<int>(series_.size());
  for (int half = 0, i = 0; half < halves_; ++half) {
    const std::size_t first =
        static_cast<std::size_t>(half / 2) * draws_ + half % 2 * (draws_ - length_);
    for (int d = 0; d < length_; ++d, ++i) {
      spare_[i] = {values[(first + d) * stride], i};
      require(std::isfinite(spare_[i].first), "draws must be finite");
    }
  }
  sort();
  const double none = std::numeric_limits<double>::quiet_NaN();
  if (ranked_.front().first == ranked_.back().first) return {none, none, none};

  score(ranked_);
  const double between = center();
  Mixing result{ess(between), std::numeric_limits<double>::infinity(), r_hat(between)};

  for (const double share : {0.05, 0.95}) {
    const double limit = ranked_[static_cast<int>(share * (count - 1))].first;
    std::fill(series_.begin(), series_.end(), 0.0);
    for (int i = 0; i < count && ranked_[i].first <= limit; ++i) series_[ranked_[i].second] = 1;
    result.ess_tail = std::min(result.ess_tail, ess(center()));
  }

  // Distances from the median are two sorted runs.
  const double median = (ranked_[count / 2 - 1].first + ranked_[count / 2].first) / 2;
  for (auto& entry : ranked_) entry.first = std::abs(entry.first - median);
  std::merge(ranked_.rend() - count / 2, ranked_.rend(), ranked_.begin() + count / 2, ranked_.end(),
             spare_.begin(), [](const auto& a, const auto& b) { return a.first < b.first; });
  score(spare_);
  result.r_hat = std::max(result.r_hat, r_hat(center()));
  return result;
}

// From spare_ into ranked_, through equal buckets between the least and the greatest.
void MixingMeter::sort() {
  const auto less = [](const auto& a, const auto& b) { return a.first < b.first; };
  double low = spare_[0].first, high = low;
  for (const auto& entry : spare_) {
    low = std::min(low, entry.first);
    high = std::max(high, entry.first);
  }
  const double scale = (spare_.size() - 1) / (high - low);
  const bool usable = scale > 0 && std::isfinite(scale);
  const auto bucket = [&](double value) {
    return usable ? static_cast<int>((value - low) * scale) : 0;
  };
  std::fill(counts_.begin(), counts_.end(), 0);
  for (const auto& entry : spare_) ++counts_[bucket(entry.first) + 1];
  std::partial_sum(counts_.begin(), counts_.end(), counts_.begin());
  for (const auto& entry : spare_) ranked_[counts_[bucket(entry.first)]++] = entry;
  int first = 0;
  for (const int end : counts_) {
    if (end - first > 24) std::sort(ranked_.begin() + first, ranked_.begin() + end, less);
    first = end;
  }
  for (std::size_t i = 1; i < ranked_.size(); ++i) {
    const auto entry = ranked_[i];
    std::size_t at = i;
    for (; at > 0 && less(entry, ranked_[at - 1]); --at) ranked_[at] = ranked_[at - 1];
    ranked_[at] = entry;
  }
}

// Ties share their mean rank.
void MixingMeter::score(const Ranked& ranked) {
  for (std::size_t first = 0, end = 0; first < ranked.size(); first = end) {
    while (end < ranked.size() && ranked[end].first == ranked[first].first) ++end;
    for (std::size_t i = first; i < end; ++i) series_[ranked[i].second] = scores_[first + end - 1];
  }
}

// Takes each half chain's mean from it, and returns the variance of those means.
double MixingMeter::center() {
  double sum = 0, squares = 0;
  for (int half = 0; half < halves_; ++half) {
    double* part = &series_[static_cast<std::size_t>(half) * length_];
    const double mean = std::reduce(part, part + length_) / length_;
    for (int d = 0; d < length_; ++d) part[d] -= mean;
    sum += mean;
    squares += mean * mean;
  }
  return (squares - sum * sum / halves_) / (halves_ - 1);
}

double MixingMeter::within(int lag) const {
  double sum = 0;
  for (std::size_t first = 0; first < series_.size(); first += length_)
    sum += dot(&series_[first], &series_[first + lag], length_ - lag);
  return sum / series_.size();
}

double MixingMeter::r_hat(double between) const {
  return std::sqrt((length_ - 1.0) / length_ * (1 + between / within(0)));
}

// Geyer's initial monotone sequence.
double MixingMeter::ess(double between) const {
  const double count = static_cast<double>(series_.size()), variance = within(0);
  if (!(variance + between > 0)) return count;
  const auto correlation = [&](int lag) {
    return 1 - (variance * length_ / (length_ - 1) - within(lag)) / (variance + between);
  };
  double even = 1, odd = correlation(1), least = even + odd, time = -1;
  for (int lag = 2; lag < length_ - 2 && even + odd > 0; lag += 2) {
    least = std::min(least, even + odd);
    time += 2 * least;
    if (lag > kMostLags) return 0;
    even = correlation(lag);
    odd = correlation(lag + 1);
  }
  if (even > 0 || even + odd >= 0) time += even;
  return count / std::max(time, 1 / std::log10(count));
}

}  // namespace stanbat
