#include "hierarchy/sampler.hpp"

#include <algorithm>
#include <cmath>

namespace stanbat {

Sampler::Sampler(const Hierarchy& hierarchy, const Observations& data, const Start& start,
                 Ticker& ticker)
    : hierarchy_(hierarchy),
      groups_(data.groups),
      size_(data.size),
      linear_(data.linear),
      ticker_(ticker),
      chain_(start.seed),
      likelihood_(data.start(start.noise)),
      centered_(hierarchy),
      theta_(groups_),
      grams_(groups_),
      noise_size_(data.noise_size) {
  population_.line.assign(start.line, start.line + hierarchy.coordinates());
  hierarchy.from_line(population_);
  if (!std::isfinite(hierarchy.log_prior_on_line(population_) + population_.log_root_determinant))
    throw NumericalError("the population is not finite at the starting point");
  for (int j = 0; j < groups_; ++j) {
    std::copy_n(start.theta + j * size_, size_, theta_[j].begin());
    likelihood_->gram(j, theta_[j], grams_[j]);
    if (!std::isfinite(squares(linear_, grams_[j], theta_[j])))
      throw NumericalError("a curve is not finite at the starting point");
  }
}

void Sampler::advance() {
  sweep();
  ticker_.tick();
}

void Sampler::run(int warmup, int draws, int thin, Draws output) {
  warm_up(warmup);
  chain_.adapting = false;
  chain_.take_acceptance();
  for (int draw = 0; draw < draws; ++draw) {
    for (int i = 0; i < thin; ++i) advance();
    output.line = std::copy(population_.line.begin(), population_.line.end(), output.line);
    double total = 0;
    for (const Vector& theta : theta_)
      for (int k = 0; k < size_; ++k) total += * output.theta++ = theta[k];
    if (!std::isfinite(total)) throw NumericalError("a draw is not finite");
    likelihood_->record_noise(output.noise);
    output.noise += noise_size_;
    *output.acceptance++ = chain_.take_acceptance();
  }
}

}  // namespace stanbat
