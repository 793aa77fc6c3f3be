#include "dynamics/reversible_jump.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace stanbat {
namespace {

// Flips in a fixed order would go round in a circle among terms that the data say nothing about, if
// none were ever refused.
constexpr double kKeenest = 0.9;
constexpr double kNever = -40;      // a log ratio that no uniform draw can fall below
constexpr double kTradeRate = 0.4;  // which the warm-up aims for
constexpr double kWidestGap = 0.7;  // between the logs of neighbouring powers
constexpr double kLeastPower = 0.02;

struct Rate {
  double accepted = 0, tried = 0;

  bool count(bool success) {
    accepted += success;
    ++tried;
    return success;
  }
  double take() { return std::exchange(accepted, 0) / std::max(std::exchange(tried, 0), 1.0); }
};

class Jumper {
 public:
  Jumper(const JumpTarget& target, const JumpSettings& settings, std::vector<int> start,
         const Seed& seed, Ticker& ticker)
      : target_(target),
        swaps_(settings.swaps),
        random_(seed),
        ticker_(ticker),
        terms_(static_cast<int>(target.regression.terms)),
        spare_(target.regression),
        gaps_(settings.temperatures - 1, kWidestGap / 2),
        powers_(settings.temperatures, 1.0),
        normals_(terms_),
        coefficients_(terms_),
        weights_(terms_) {
    for (int term = 0; term < terms_; ++term) {
      if (!forced(term))
        free_.push_back(term);
      else if (std::find(start.begin(), start.end(), term) == start.end())
        start.push_back(term);
    }
    const double norm = target.regression.target_norm;
    const double whole = (norm * norm + 2 * target.scale) / target.rows;
    spare_.reset(start, target.fixed_variance > 0 ? target.fixed_variance : whole);
    for (int i = 0; i < 5; ++i) {  // to the noise that this start leaves
      ticker_.tick(0);
      draw_given(spare_);
    }
    copies_.assign(settings.temperatures, spare_);
  }

  // Every copy at the posterior itself, so that each finds its own way down from the start.
  void settle() {
    for (auto& copy : copies_) {
      jump(copy, 1, hot_moves_);
      draw_given(copy);
    }
  }

  // `learning` is the step by which the gaps between the powers adapt.
  void sweep(double learning) {
    for (std::size_t t = 1; t < copies_.size(); ++t) {
      powers_[t] = std::max(powers_[t - 1] * std::exp(-gaps_[t - 1]), kLeastPower);
      jump(copies_[t], powers_[t], hot_moves_);
      walk_variance(copies_[t], powers_[t]);
    }
    // Odd and even pairs take turns, which carries a state along the ladder (Syed and others 2022).
    for (std::size_t t = parity_ ^= 1; t + 1 < copies_.size(); t += 2) {
      const double ratio =
          (powers_[t] - powers_[t + 1]) * (log_density(copies_[t + 1]) - log_density(copies_[t]));
      const bool traded = trades_.count(random_.accepts(ratio));
      if (traded) std::swap(copies_[t], copies_[t + 1]);
      gaps_[t] = std::min(gaps_[t] * std::exp(learning * (traded - kTradeRate)), kWidestGap);
    }
    jump(copies_[0], 1, moves_);
    // With nearly as many terms as rows, the coefficients pin the variance, and Gibbs alone is
    // slow.
    if (2 * copies_[0].members().size() > target_.rows) walk_variance(copies_[0], 1);
    draw_given(copies_[0]);
  }

  void write(double* row) {
    const Subset& cold = copies_[0];
    std::fill_n(row, terms_, 0.0);
    for (std::size_t i = 0; i < cold.members().size(); ++i)
      row[cold.members()[i]] = coefficients_[i];
    double* extras = row + terms_;
    extras[0] = cold.variance();
    extras[1] = log_density(cold);
    extras[2] = moves_.take();
    extras[3] = trades_.take();
    if (!std::isfinite(extras[1])) throw NumericalError("the evidence is not finite");
  }

 private:
  bool forced(int term) const { return std::isinf(target_.log_odds[term]); }

  double log_density(const Subset& subset) const {
    double sum = subset.log_evidence() + target_.by_size[subset.members().size()];
    for (const int term : subset.members()) sum += forced(term) ? 0 : target_.log_odds[term];
    return sum - (target_.shape + target_.rows / 2) * std::log(subset.variance()) -
           target_.scale / subset.variance();
  }

  void jump(Subset& subset, double power, Rate& rate) {
    for (const int term : free_) {
      ticker_.tick(0);
      rate.count(flip(subset, term, power));
    }
    // Swaps keep the size, so their number may depend on it.
    const int size = static_cast<int>(subset.members().size());
    const bool any_free = size > terms_ - static_cast<int>(free_.size());
    for (int left = swaps_ && any_free ? (terms_ - size + 2) / 3 : 0; left > 0; --left) {
      ticker_.tick(0);
      rate.count(swap(subset, power));
    }
  }

  bool flip(Subset& subset, int term, double power) {
    const bool held = subset.holds(term);
    const std::size_t size = subset.members().size();
    const double odds = target_.log_odds[term];
    const double change =
        held ? subset.dropping(term) - odds + target_.by_size[size - 1]
             : subset.adding(subset.offer(term)) + odds + target_.by_size[size + 1];
    const double ratio = power * (change - target_.by_size[size]);
    if (!(ratio > kNever && random_.uniform() < kKeenest * std::exp(std::min(ratio, 0.0))))
      return false;
    held ? subset.drop(term) : subset.add(term);
    return true;
  }

  // A term from outside joins, and one of them all leaves, drawn from its conditional distribution.
  bool swap(Subset& subset, double power) {
    int term;
    do term = free_[random_.bits() % free_.size()];
    while (subset.holds(term));
    subset.swapping(subset.offer(term), weights_.data());
    const auto& members = subset.members();
    double most = 0;
    for (std::size_t i = 0; i < members.size(); ++i) {
      weights_[i] = power * (weights_[i] + target_.log_odds[term] - target_.log_odds[members[i]]);
      most = std::max(most, weights_[i]);
    }
    double total = 0;
    for (std::size_t i = 0; i < members.size(); ++i) {
      if (weights_[i] - most > kNever) total += std::exp(weights_[i] - most);
      weights_[i] = total;
    }
    const double chosen = random_.uniform() * (total + std::exp(-most));
    for (std::size_t i = 0; i < members.size(); ++i) {
      if (chosen < weights_[i]) {
        subset.drop(members[i]);
        subset.add(term);
        return true;
      }
    }
    return false;
  }

  // The coefficients, and then the variance.
  void draw_given(Subset& subset) {
    members_ = subset.members();
    for (std::size_t i = 0; i < members_.size(); ++i) normals_[i] = random_.normal();
    const double errors = subset.draw(normals_.data(), coefficients_.data());
    const double variance =
        target_.fixed_variance > 0
            ? target_.fixed_variance
            : (2 * target_.scale + errors) / random_.chi_squared(2 * target_.shape + target_.rows);
    if (!(variance > 0 && std::isfinite(variance)))
      throw NumericalError("the noise variance is out of range");
    subset.reset(members_, variance);
  }

  // A Metropolis step, with the coefficients integrated out. A power of the density has no other.
  void walk_variance(Subset& subset, double power) {
    const double spare_rows = std::max(target_.rows - subset.members().size(), 1.0);
    const double step =
        target_.fixed_variance > 0 ? 0 : 2 / std::sqrt(power * (target_.shape + spare_rows / 2));
    spare_.reset(subset.members(), subset.variance() * std::exp(step * random_.jump()));
    if (random_.accepts(power * (log_density(spare_) - log_density(subset))))
      std::swap(subset, spare_);
  }

  const JumpTarget& target_;
  bool swaps_;
  Random random_;
  Ticker& ticker_;
  int terms_;
  Subset spare_;
  std::vector<Subset> copies_;
  std::vector<int> free_, members_;
  std::vector<double> gaps_, powers_, normals_, coefficients_, weights_;
  Rate moves_, hot_moves_, trades_;
  std::size_t parity_ = 0;
};

}  // namespace

void run_jumps(const JumpTarget& target, const JumpSettings& settings, std::vector<int> start,
               const Seed& seed, double* output, Ticker& ticker) {
  Jumper jumper(target, settings, std::move(start), seed, ticker);
  const int settling = settings.warmup / 10;
  for (int step = 0; step < settings.warmup; ++step) {
    for (int i = 0; i < settings.thin; ++i) {
      if (step < settling)
        jumper.settle();
      else
        jumper.sweep(1 / std::sqrt(10.0 + (step - settling) * static_cast<double>(settings.thin)));
      ticker.tick(0);
    }
    ticker.tick();
  }
  const std::size_t width = target.regression.terms + kJumpExtras;
  for (int draw = 0; draw < settings.draws; ++draw) {
    for (int i = 0; i < settings.thin; ++i) {
      jumper.sweep(0);
      ticker.tick(0);
    }
    jumper.write(output + draw * width);
    ticker.tick();
  }
}

}  // namespace stanbat
