// The default scheme. docs/sampling.md describes a sweep.
#include <algorithm>
#include <cmath>
#include <utility>

#include "hierarchy/gaussian_proposal.hpp"
#include "hierarchy/group_modes.hpp"
#include "hierarchy/linear_conditional.hpp"
#include "hierarchy/sampler.hpp"
#include "hierarchy/slow_directions.hpp"

namespace stanbat {
namespace {

constexpr double kGuideDf = 6;          // of the Student t around a guide
constexpr double kFarShare = 0.1;       // of a group's steps that try a draw from the population
constexpr double kGroupProgress = 0.4;  // wanted of a sweep, where an independent draw makes 1
constexpr double kFarFromGuide = 14;    // in log density, below its peak
constexpr double kOtherWork = 8;        // of a sweep, in moves of the population
constexpr int kMostRepeats = 12, kFewGroups = 12, kLargePool = 6;
constexpr int kMostStarts = 6, kSweepsAStart = 150;  // of a search for modes, by warm-up's length

// What warm-up learns about one group.
struct Tuning {
  Linearised curve;
  Step step{1, 0.25}, noise_step{0.5};
  int repeats = 1;
  // Sums over the current window.
  Vector theta{}, score{}, square{}, moved{};
  double steps = 0;
};

// The coordinates that move with the groups in tow. A large pool's coefficients have few groups
// each, so the centred step serves them, and directions among so many could not be learnt.
std::vector<int> towing(const Hierarchy& hierarchy) {
  const std::vector<int>& pools = hierarchy.pools.of_term;
  std::vector<int> places;
  for (int a = 0; a < hierarchy.coordinates(); ++a) {
    const int pool =
        a < hierarchy.first_spread ? pools[hierarchy.free_trend[a] / hierarchy.size] : -1;
    if (pool < 0 || std::count(pools.begin(), pools.end(), pool) <= kLargePool) places.push_back(a);
  }
  return places;
}

std::vector<double> first_lengths(const Hierarchy& hierarchy, const Population& population) {
  std::vector<double> lengths;
  for (const int a : towing(hierarchy)) {
    double length = a < hierarchy.first_scale ? 1 / std::sqrt(hierarchy.groups) : 0.3;
    if (a < hierarchy.first_spread) {
      const int place = hierarchy.free_trend[a], k = place % hierarchy.size;
      length *= population.root(k, k);
      if (hierarchy.pools.of_term[place / hierarchy.size] >= 0)
        length = std::min(length / hierarchy.scale_of(population, place), 1.0);
    }
    lengths.push_back(length);
  }
  return lengths;
}

// The sds have long tails, and so does the trend if there are few groups.
std::vector<int> long_tailed(const Hierarchy& hierarchy) {
  const int first = hierarchy.groups < kFewGroups ? 0 : hierarchy.first_spread;
  std::vector<int> axes;
  int axis = 0;
  for (const int a : towing(hierarchy)) {
    if ((a >= first && a < hierarchy.first_partial) || a >= hierarchy.first_scale)
      axes.push_back(axis);
    ++axis;
  }
  return axes;
}

class CollapsedSampler : public Sampler {
 public:
  CollapsedSampler(const Hierarchy& hierarchy, const Observations& data, const Start& start,
                   Ticker& ticker)
      : Sampler(hierarchy, data, start, ticker),
        nonlinear_(size_ - linear_),
        towing_(towing(hierarchy)),
        directions_(first_lengths(hierarchy, population_), long_tailed(hierarchy)),
        tuning_(nonlinear_ ? groups_ : 0),
        modes_(tuning_.size()),
        conditionals_(groups_),
        new_conditionals_(groups_),
        guides_(tuning_.size()),
        new_guides_(tuning_.size()),
        new_theta_(tuning_.size()),
        new_grams_(tuning_.size()) {}

 private:
  void warm_up(int sweeps) override {
    tally();
    relinearise();
    int done = 0;
    const auto run_to = [&](double share) {
      for (; done < share * sweeps; ++done) advance();
    };
    for (const double share : {0.01, 0.03}) {
      run_to(share);
      relinearise();
    }
    for (const double share : {0.07, 0.15, 0.35, 0.8}) {
      run_to(share);
      relinearise();
      directions_.turn();
      if (share == 0.15 || share == 0.8) find_modes(std::min(sweeps / kSweepsAStart, kMostStarts));
    }
    run_to(1);
    directions_.schedule(kOtherWork);
    set_repeats();
  }

  void sweep() override {
    for (int j = 0; j < groups_; ++j) {
      const Vector mean = hierarchy_.mean(population_, j);
      conditionals_[j].set(linear_, size_, grams_[j], population_.precision, mean, theta_[j]);
      if (!nonlinear_) continue;
      move_with_noise(j, mean);
      move_group(j, mean);
    }
    for (Direction& direction : directions_.all)
      for (double left = direction.rate; left >= 1 || (left > 0 && chain_.uniform() < left); --left)
        move_population(direction);
    for (int j = 0; j < groups_; ++j)
      conditionals_[j].draw(linear_, hierarchy_.mean(population_, j), theta_[j], chain_);
    if (chain_.adapting) {
      tally();
      before_ = towing_values();
    }
    centered_.update(population_, theta_, chain_);
    if (chain_.adapting) directions_.observe(before_, towing_values());
    likelihood_->update_noise(theta_, grams_, chain_);
  }

  double log_guide(const Vector& scores) const {
    double sum = 0;
    for (int k = linear_; k < size_; ++k) sum += scores[k] * scores[k];
    return -(kGuideDf + nonlinear_) / 2 * std::log(kGuideDf + sum);
  }

  Vector fresh_scores() {
    Vector scores{};
    const double width = std::sqrt(kGuideDf / chain_.chi_squared(kGuideDf));
    for (int k = linear_; k < size_; ++k) scores[k] = width * chain_.normal();
    return scores;
  }

  // A group's own noise sets the width of its posterior, and its mode, so the two move together.
  void move_with_noise(int j, const Vector& mean) {
    Tuning& tuning = tuning_[j];
    if (likelihood_->has_own_noise()) {
      const double shift = tuning.noise_step.size * chain_.jump();
      hop(j, mean, tuning.curve, tuning.curve, shift, &tuning.noise_step);
    }
    const std::vector<Mode>& modes = modes_[j];
    for (std::size_t i = 0; modes.size() > 1 && i < modes.size() * modes.size(); ++i) {
      const auto any = [&] { return static_cast<std::size_t>(chain_.uniform() * modes.size()); };
      const Mode& from = modes[any()];
      const Mode& to = modes[any()];
      const double jitter = likelihood_->has_own_noise() ? 0.3 * chain_.normal() : 0;
      hop(j, mean, from.curve, to.curve, to.own_noise - from.own_noise + jitter, nullptr);
    }
  }

  // From one guide to another, as the noise shifts. With a `step` the scores are kept. Otherwise
  // they are drawn afresh, and a group that is far from either guide stays where it is.
  void hop(int j, const Vector& mean, const Linearised& from, const Linearised& to, double shift,
           Step* step) {
    Guide &before = guides_[j], &after = new_guides_[j];
    before.set(size_, from, likelihood_->precision(j), population_.precision, mean);
    const Vector now = before.scores(linear_, size_, mean, theta_[j]);
    const Vector scores = step ? now : fresh_scores();
    const double log_now = log_guide(now), log_new = log_guide(scores);
    if (!step && !(std::min(log_now, log_new) > log_guide({}) - kFarFromGuide)) return;

    const double noise = likelihood_->own_noise(j);
    double log_ratio = log_now - log_new - likelihood_->set_own_noise(j, noise);
    log_ratio += likelihood_->set_own_noise(j, noise + shift);
    after.set(size_, to, likelihood_->precision(j), population_.precision, mean);
    log_ratio += std::log(before.volume(linear_, size_) / after.volume(linear_, size_));
    if (!try_scores(j, mean, after, scores, log_ratio, step)) likelihood_->set_own_noise(j, noise);
  }

  bool try_scores(int j, const Vector& mean, const Guide& guide, const Vector& scores,
                  double log_correction, Step* step) {
    Vector theta = theta_[j];
    guide.place(linear_, size_, mean, scores, theta);
    likelihood_->gram(j, theta, gram_);
    conditional_.set(linear_, size_, gram_, population_.precision, mean, theta);
    const double log_ratio =
        conditional_.log_density - conditionals_[j].log_density + log_correction;
    if (!(step ? chain_.decide(log_ratio, *step) : chain_.decide(log_ratio))) return false;
    theta_[j] = theta;
    grams_[j] = gram_;
    conditionals_[j] = conditional_;
    return true;
  }

  // Steps for one group's nonlinear parameters: a fresh draw around the guide, and a random walk.
  void move_group(int j, const Vector& mean) {
    Tuning& tuning = tuning_[j];
    Guide& guide = guides_[j];
    guide.set(size_, tuning.curve, likelihood_->precision(j), population_.precision, mean);
    Vector now = guide.scores(linear_, size_, mean, theta_[j]);
    const auto attempt = [&](const Vector& scores, double log_correction, Step* step) {
      if (try_scores(j, mean, guide, scores, log_correction, step)) now = scores;
    };
    for (int repeat = 0; repeat < tuning.repeats; ++repeat) {
      const Vector from = now;
      Vector scores = fresh_scores();
      attempt(scores, log_guide(now) - log_guide(scores), nullptr);
      if (chain_.uniform() < kFarShare) {
        scores = guide.scores(linear_, size_, mean, far_from(j));
        attempt(scores, 0, nullptr);
      } else {
        for (int k = linear_; k < size_; ++k)
          scores[k] = now[k] + tuning.step.size * chain_.normal();
        attempt(scores, 0, &tuning.step);
      }
      if (!chain_.adapting) continue;
      ++tuning.steps;
      for (int k = linear_; k < size_; ++k) {
        tuning.score[k] += now[k];
        tuning.square[k] += now[k] * now[k];
        tuning.moved[k] += (now[k] - from[k]) * (now[k] - from[k]) / 2;
      }
    }
  }

  // A jump in the shape of the population, which can reach another mode.
  Vector far_from(int j) {
    Vector theta = theta_[j];
    const double reach = 1.5 * chain_.uniform();
    for (int l = 0; l < size_; ++l) {
      const double z = reach * chain_.normal();
      for (int k = l; k < size_; ++k) theta[k] += population_.root(k, l) * z;
    }
    return theta;
  }

  // Each group keeps its scores, and so follows the population as far as its data let it.
  void move_population(Direction& direction) {
    ticker_.tick(0);
    const double jump = direction.step.size * chain_.jump();
    proposal_.line = population_.line;
    for (std::size_t a = 0; a < towing_.size(); ++a)
      proposal_.line[towing_[a]] += jump * direction.along[a];
    hierarchy_.from_line(proposal_);
    double log_ratio =
        hierarchy_.log_prior_on_line(proposal_) - hierarchy_.log_prior_on_line(population_) -
        groups_ * (proposal_.log_root_determinant - population_.log_root_determinant);
    for (int j = 0; j < groups_ && log_ratio > kNever; ++j) {
      const Vector mean = hierarchy_.mean(proposal_, j);
      if (nonlinear_) {
        const Vector scores =
            guides_[j].scores(linear_, size_, hierarchy_.mean(population_, j), theta_[j]);
        new_guides_[j].set(size_, tuning_[j].curve, likelihood_->precision(j), proposal_.precision,
                           mean);
        new_guides_[j].place(linear_, size_, mean, scores, new_theta_[j]);
        log_ratio +=
            std::log(guides_[j].volume(linear_, size_) / new_guides_[j].volume(linear_, size_));
        likelihood_->gram(j, new_theta_[j], new_grams_[j]);
      }
      new_conditionals_[j].set(linear_, size_, (nonlinear_ ? new_grams_ : grams_)[j],
                               proposal_.precision, mean, (nonlinear_ ? new_theta_ : theta_)[j]);
      log_ratio += new_conditionals_[j].log_density - conditionals_[j].log_density;
    }
    ++direction.tried;
    if (!chain_.decide(log_ratio, direction.step)) return;
    direction.moved += jump * jump / 2;
    std::swap(population_, proposal_);
    conditionals_.swap(new_conditionals_);
    if (nonlinear_) {
      theta_.swap(new_theta_);
      grams_.swap(new_grams_);
      guides_.swap(new_guides_);
    }
  }

  std::vector<double> towing_values() const {
    std::vector<double> values;
    for (const int a : towing_) values.push_back(population_.line[a]);
    return values;
  }

  void tally() {
    ++tallied_;
    for (int j = 0; j < groups_ && nonlinear_; ++j)
      for (int k = 0; k < size_; ++k) tuning_[j].theta[k] += theta_[j][k];
  }

  GroupPosterior posterior(int j) const {
    return {*likelihood_, population_, hierarchy_.mean(population_, j), j, linear_, size_};
  }

  void find_modes(int starts) {
    for (int j = 0; j < groups_ && nonlinear_ && starts; ++j) {
      ticker_.tick(0);
      modes_[j] = posterior(j).modes(theta_[j], starts, chain_);
    }
  }

  // About each group's mean since the last call.
  void relinearise() {
    for (int j = 0; j < groups_ && nonlinear_ && tallied_; ++j) {
      Tuning& old = tuning_[j];
      for (double& sum : old.theta) sum /= tallied_;
      Tuning fresh;
      fresh.curve = posterior(j).linearised(old.theta);
      fresh.step = {old.step.size, old.step.target, old.step.updates / 4};
      fresh.noise_step = {old.noise_step.size, old.noise_step.target, old.noise_step.updates / 4};
      old = fresh;
    }
    tallied_ = 0;
  }

  // A group that its guide describes badly gets more steps.
  void set_repeats() {
    for (Tuning& tuning : tuning_) {
      double progress = 1;
      for (int k = linear_; k < size_ && tuning.steps > 1; ++k) {
        const double spread = tuning.square[k] - tuning.score[k] * tuning.score[k] / tuning.steps;
        progress = std::min(progress, spread > 0 ? tuning.moved[k] / spread : 0);
      }
      tuning.repeats = static_cast<int>(
          std::ceil(std::clamp(kGroupProgress / progress, 1.0, 1.0 * kMostRepeats)));
    }
  }

  const int nonlinear_;
  const std::vector<int> towing_;
  Directions directions_;
  std::vector<Tuning> tuning_;
  std::vector<std::vector<Mode>> modes_;
  int tallied_ = 0;
  std::vector<Conditional> conditionals_, new_conditionals_;
  std::vector<Guide> guides_, new_guides_;
  std::vector<Vector> new_theta_;
  std::vector<Triangle> new_grams_;
  Population proposal_;
  Conditional conditional_;
  Triangle gram_;
  std::vector<double> before_;
};

}  // namespace

std::unique_ptr<Sampler> collapsed_sampler(const Hierarchy& hierarchy, const Observations& data,
                                           const Start& start, Ticker& ticker) {
  return std::make_unique<CollapsedSampler>(hierarchy, data, start, ticker);
}

}  // namespace stanbat
