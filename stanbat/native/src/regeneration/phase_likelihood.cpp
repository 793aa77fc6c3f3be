#include "regeneration/phase_likelihood.hpp"

#include <cmath>
#include <map>

#include "shared/errors.hpp"

namespace stanbat {
namespace {

struct Doubt {
  double recovery, shift, both, volume;
};

// The posterior covariance, in a form that holds when either sd is 0.
Doubt doubt(const Phases::Sums& sums, const Regeneration& at) {
  const double precision = 1 / (at.diffusion * at.diffusion);
  const double r = at.recovery_sd * at.recovery_sd, s = at.shift_sd * at.shift_sd;
  const double a = sums.squares * precision, w = sums.first_weight * precision;
  const double volume = 1 + r * a + s * w + r * s * w * (a - w);
  return {r * (1 + s * w) / volume, s * (1 + r * a) / volume, -r * s * w / volume, volume};
}

}  // namespace

Phases::Phases(const std::vector<double>& step, const std::vector<double>& change,
               const std::vector<double>& age) {
  require(!step.empty() && change.size() == step.size() && age.size() == step.size(),
          "each increment needs a step, a change and an age");
  std::map<std::array<double, 2>, int> known;
  std::size_t guess = 0;  // equal steps repeat one run of kinds in every phase
  for (std::size_t i = 0; i < step.size(); ++i) {
    require(step[i] > 0, "steps must be positive");
    ++increments;
    cycles += step[i];
    change_total += change[i];
    change_squares += change[i] * change[i] / step[i];
    log_steps += std::log(step[i]);
    if (age[i] == 0) {
      first_.push_back(static_cast<int>(kind_.size()));
      opening_.push_back({1, 1 / step[i], change[i] / step[i], 1 / step[i], change[i] / step[i]});
      guess = 0;
    } else if (age[i] > 0) {
      require(!first_.empty(), "an increment with an age must follow a rest");
      const std::array<double, 2> kind{age[i], step[i]};
      if (guess >= kinds_.size() || kinds_[guess] != kind) {
        guess = known.try_emplace(kind, static_cast<int>(kinds_.size())).first->second;
        if (guess == kinds_.size()) kinds_.push_back(kind);
      }
      kind_.push_back(static_cast<int>(guess++));
      rate_.push_back(change[i] / step[i]);
    }
  }
  first_.push_back(static_cast<int>(kind_.size()));
}

void Phases::sum(double decay, Table& table) const {
  std::vector<std::array<double, 2>> shares(kinds_.size());
  for (std::size_t k = 0; k < kinds_.size(); ++k) {
    const auto [age, step] = kinds_[k];
    const double faded = decay * (age - step);
    const double share = faded < 100 ? std::exp(-faded) * std::expm1(-decay * step) : 0;
    shares[k] = {share, share * share / step};
  }
  table = opening_;
  for (int p = 0; p < count(); ++p) {
    double share = 0, squares = 0, with_change = 0;
    for (int i = first_[p]; i < first_[p + 1]; ++i) {
      const auto& own = shares[kind_[i]];
      if (own[0] == 0) break;
      share += own[0];
      squares += own[1];
      with_change += own[0] * rate_[i];
    }
    table[p].share += share;
    table[p].squares += squares;
    table[p].with_change += with_change;
  }
}

Phases::Amounts Phases::amounts(const Sums& sums, const Regeneration& at) {
  const Doubt d = doubt(sums, at);
  const double variance = at.diffusion * at.diffusion, jump = at.recovery_mean + at.shift_mean;
  const double r = (sums.with_change - at.drift * sums.share - at.recovery_mean * sums.squares -
                    at.shift_mean * sums.first_weight) /
                   variance;
  const double s = (sums.first_rate - at.drift - jump * sums.first_weight) / variance;
  return {at.recovery_mean + d.recovery * r + d.both * s, at.shift_mean + d.both * r + d.shift * s,
          d.recovery, d.shift, d.both};
}

Phases::Quadratic Phases::in_means(const Table& table, const Regeneration& at) const {
  const double precision = 1 / (at.diffusion * at.diffusion);
  Quadratic result{{}, -(increments * std::log(6.283185307179586 / precision) + log_steps) / 2};
  Triangle& gram = result.gram;
  gram(0, 0) = cycles;
  gram(3, 0) = change_total;
  gram(3, 3) = change_squares;
  for (const Sums& sums : table) {
    const double r[] = {sums.share, sums.squares, sums.first_weight, sums.with_change};
    const double s[] = {1, sums.first_weight, sums.first_weight, sums.first_rate};
    gram(1, 0) += r[0];
    gram(1, 1) += r[1];
    gram(3, 1) += r[3];
    for (int b = 0; b < 3; ++b) gram(2, b) += s[b];
    gram(3, 2) += s[3];
    const Doubt d = doubt(sums, at);
    for (int a = 0; a < 4; ++a)
      for (int b = 0; b <= a; ++b)
        gram(a, b) -= precision * ((d.recovery * r[a] + d.both * s[a]) * r[b] +
                                   (d.both * r[a] + d.shift * s[a]) * s[b]);
    result.constant -= std::log(d.volume) / 2;
  }
  for (double& entry : gram.packed) entry *= precision;
  return result;
}

}  // namespace stanbat
