// Gibbs with a random-walk Metropolis step, as in the paper's Appendix A.
//
// The paper does not give its proposal. Here each parameter's jump follows its conditional sd, and
// each group's overall size is tuned in warm-up to the paper's acceptance rate.
#include <cmath>

#include "hierarchy/group_modes.hpp"
#include "hierarchy/linear_conditional.hpp"
#include "hierarchy/sampler.hpp"

namespace stanbat {
namespace {

constexpr double kAcceptance = 0.38;
constexpr int kRescalings = 8;

class PlainSampler : public Sampler {
 public:
  PlainSampler(const Hierarchy& hierarchy, const Observations& data, const Start& start,
               Ticker& ticker, bool conjugate)
      : Sampler(hierarchy, data, start, ticker),
        first_walked_(conjugate ? linear_ : 0),
        scales_(groups_),
        steps_(groups_, Step{1, kAcceptance}) {}

 private:
  void warm_up(int sweeps) override {
    for (int i = 0; i < sweeps; ++i) {
      if (first_walked_ < size_ && 2 * i <= sweeps && i % (sweeps / (2 * kRescalings) + 1) == 0)
        set_scales();
      advance();
    }
  }

  void set_scales() {
    for (int j = 0; j < groups_; ++j) {
      const Triangle curvature = curvature_at(*likelihood_, j, size_, population_, theta_[j]);
      for (int k = 0; k < size_; ++k)
        scales_[j][k] = 1 / std::sqrt(curvature(k, k) + population_.precision(k, k));
    }
  }

  void sweep() override {
    for (int j = 0; j < groups_; ++j) {
      const Vector mean = hierarchy_.mean(population_, j);
      if (first_walked_ > 0) {
        conditional_.set(linear_, size_, grams_[j], population_.precision, mean, theta_[j]);
        conditional_.draw(linear_, mean, theta_[j], chain_);
      }
      if (first_walked_ < size_) walk(j, mean);
    }
    centered_.update(population_, theta_, chain_);
    likelihood_->update_noise(theta_, grams_, chain_);
  }

  void walk(int j, const Vector& mean) {
    const auto cost = [&](const Vector& theta, const Triangle& gram) {
      Vector away{};
      for (int k = 0; k < size_; ++k) away[k] = theta[k] - mean[k];
      return squares(linear_, gram, theta) + quadratic(size_, population_.precision, away);
    };
    Vector proposed = theta_[j];
    for (int k = first_walked_; k < size_; ++k)
      proposed[k] += steps_[j].size * scales_[j][k] * chain_.normal();
    likelihood_->gram(j, proposed, gram_);
    if (chain_.decide((cost(theta_[j], grams_[j]) - cost(proposed, gram_)) / 2, steps_[j])) {
      theta_[j] = proposed;
      grams_[j] = gram_;
    }
  }

  const int first_walked_;
  std::vector<Vector> scales_;
  std::vector<Step> steps_;
  Conditional conditional_;
  Triangle gram_;
};

}  // namespace

std::unique_ptr<Sampler> random_walk_sampler(const Hierarchy& hierarchy, const Observations& data,
                                             const Start& start, Ticker& ticker, bool conjugate) {
  return std::make_unique<PlainSampler>(hierarchy, data, start, ticker, conjugate);
}

}  // namespace stanbat
