#include "fade/noise.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "hierarchy/likelihood.hpp"
#include "shared/log_gamma.hpp"
#include "shared/sums.hpp"

namespace stanbat {
namespace {

constexpr double kPi = 3.141592653589793;
constexpr int kWanderPasses = 4;  // in a sweep: a faint walk is otherwise the slowest quantity

double square(double x) { return x * x; }

double log_erfc(double x) {
  return x < 25 ? std::log(std::erfc(x)) : -x * x - std::log(x * std::sqrt(kPi)) - 0.5 / (x * x);
}

// The moments of a skew-normal, which is lean * |normal| + sqrt(1 - lean^2) * normal.
struct Skew {
  explicit Skew(double skew)
      : lean(skew / std::sqrt(1 + skew * skew)),
        mean(std::sqrt(2 / kPi) * lean),
        sd(std::sqrt(1 - mean * mean)) {}
  double lean, mean, sd;
};

// The Kalman filter for a random walk seen through noise: `visit(point, gain, 1 / variance)`.
template <class Visit>
void filter(const NoiseModel& model, int cell, double noise, double walk, Visit visit) {
  double doubt = 0;
  for (int m = model.first[cell]; m < model.first[cell + 1]; ++m) {
    const double ahead = doubt + walk * model.gap[m], own = noise * model.share[m];
    const double precision = 1 / (ahead + own);
    doubt = ahead * own * precision;
    visit(m, ahead * precision, precision);
  }
}

}  // namespace

int NoiseModel::values() const {
  const auto parts =
      std::count_if(priors.begin(), priors.end(), [](const auto& p) { return p.has_value(); });
  return static_cast<int>(parts) + (priors[kSpread] ? cells() : 0);
}

Noise::Noise(const NoiseModel& model, const double* values)
    : model_(model),
      log_factor_(model.cells()),
      likelihoods_(model.cells()),
      proposed_factor_(model.cells()),
      proposed_likelihoods_(model.cells()),
      precision_(model.cells()),
      gain_(model.share.size()),
      scale_(model.share.size()),
      shift_(model.share.size()) {
  for (int part = 0; part < kNoiseParts; ++part) {
    if (!model.priors[part]) continue;
    const Scalar& prior = *model.priors[part];
    parts_[part] = prior.fixed() ? prior.from_line(0) : *values;
    require(std::isfinite(prior.log_density(parts_[part])), "the noise starts outside its prior");
    ++values;
  }
  for (int j = 0; j < model.cells() && model.priors[kSpread]; ++j) {
    require(values[j] > 0, "a noise factor must be positive");
    log_factor_[j] = std::log(values[j]);
  }

  const double noise = is_free(kNoiseSd), wander = is_free(kWanderSd);
  for (int j = 0; j < model.cells(); ++j) freedom_ += model.freedom(j);
  const Step step{2 / std::sqrt(freedom_)};
  if (noise) moves_.push_back({{1, 0, 0, 0, 0}, Move::kHeld, step});
  if (wander) moves_.push_back({{0, 1, 0, 0, 0}, Move::kHeld, step});
  if (noise && wander) moves_.push_back({{1, -0.5, 0, 0, 0}, Move::kHeld, step});
  if (model.priors[kSpread] && (noise || wander))
    moves_.push_back({{noise, wander, 0, 0, 0}, Move::kShifted, step});
  if (is_free(kSpread)) moves_.push_back({{0, 0, 1, 0, 0}, Move::kScaled, step});
  if (is_free(kDf)) moves_.push_back({{0, 0, 0, 1, 0}, Move::kHeld, step});
  if (is_free(kSkew)) moves_.push_back({{0, 0, 0, 0, 1}, Move::kHeld, step});
  run_filter();
}

void Noise::record(double* values) const {
  for (int part = 0; part < kNoiseParts; ++part)
    if (model_.priors[part]) *values++ = parts_[part];
  for (int j = 0; j < model_.cells() && model_.priors[kSpread]; ++j)
    values[j] = std::exp(log_factor_[j]);
}

double Noise::log_likelihood(int cell, const Parts& parts, double log_factor,
                             const double* evidence) const {
  const double factor = std::exp(2 * log_factor), points = model_.freedom(cell);
  const double noise = factor * square(parts[kNoiseSd]) + square(model_.floor);
  if (model_.sufficient()) return -(points * std::log(noise) + evidence[cell] / noise) / 2;

  LogProduct precisions;
  const auto each_surprise = [&](auto take) {
    double level = 0;
    filter(model_, cell, noise, factor * square(parts[kWanderSd]),
           [&](int m, double gain, double precision) {
             const double surprise = evidence[m] - level;
             level += gain * surprise;
             precisions.times(precision);
             take(surprise, precision);
           });
  };
  double sum = 0;
  if (model_.priors[kDf]) {
    const double df = parts[kDf], per_df = 1 / df;
    LogProduct tails;
    each_surprise([&](double surprise, double precision) {
      tails.times(1 + square(surprise) * precision * per_df);
    });
    sum = points * (log_gamma_ratio(df / 2) - std::log(df) / 2) - (df + 1) / 2 * tails.value();
  } else if (model_.priors[kSkew]) {
    const Skew skew(parts[kSkew]);
    sum = points * std::log(skew.sd);
    each_surprise([&](double surprise, double precision) {
      const double u = skew.mean + skew.sd * surprise * std::sqrt(precision);
      sum += log_erfc(-parts[kSkew] * u / std::sqrt(2.0)) - u * u / 2;
    });
  } else {
    each_surprise(
        [&](double surprise, double precision) { sum -= square(surprise) * precision / 2; });
  }
  return sum + precisions.value() / 2;
}

void Noise::update(const std::vector<double>& evidence, Metropolis& chain) {
  if (model_.sufficient() && !model_.priors[kSpread]) return update_common_sd(evidence, chain);
  for (int j = 0; j < model_.cells(); ++j)
    likelihoods_[j] = log_likelihood(j, parts_, log_factor_[j], evidence.data());
  if (model_.priors[kSpread]) update_factors(evidence.data(), chain);
  if (is_free(kSpread)) update_spread(chain);
  const bool cheap = model_.priors[kWanderSd] && !model_.priors[kDf] && !model_.priors[kSkew];
  for (int pass = 0; pass < (cheap ? kWanderPasses : 1); ++pass)
    for (Move& move : moves_) attempt(move, evidence.data(), chain);
  run_filter();
  if (model_.priors[kDf] || model_.priors[kSkew]) draw_latents(evidence, chain);
}

void Noise::update_common_sd(const std::vector<double>& evidence, Metropolis& chain) {
  const double sum = std::accumulate(evidence.begin(), evidence.end(), 0.0);
  parts_[kNoiseSd] = draw_noise_sd(*model_.priors[kNoiseSd], parts_[kNoiseSd], model_.floor, sum,
                                   freedom_, common_step_, chain);
  std::fill(precision_.begin(), precision_.end(),
            1 / (square(parts_[kNoiseSd]) + square(model_.floor)));
}

void Noise::update_factors(const double* evidence, Metropolis& chain) {
  const double certainty = 1 / square(parts_[kSpread]);
  for (int j = 0; j < model_.cells(); ++j) {
    const double now = log_factor_[j];
    const double proposed =
        now + 2.4 / std::sqrt(1.8 * model_.freedom(j) + certainty) * chain.jump();
    const double likelihood = log_likelihood(j, parts_, proposed, evidence);
    if (chain.decide(likelihood - likelihoods_[j] +
                     certainty * (now * now - proposed * proposed) / 2)) {
      log_factor_[j] = proposed;
      likelihoods_[j] = likelihood;
    }
  }
}

void Noise::update_spread(Metropolis& chain) {
  const double sum =
      std::inner_product(log_factor_.begin(), log_factor_.end(), log_factor_.begin(), 0.0);
  parts_[kSpread] = draw_noise_sd(*model_.priors[kSpread], parts_[kSpread], 0, sum, model_.cells(),
                                  spread_step_, chain);
}

void Noise::attempt(Move& move, const double* evidence, Metropolis& chain) {
  const double jump = move.step.size * chain.jump();
  Parts proposed = parts_;
  double log_ratio = 0;
  for (int part = 0; part < kNoiseParts; ++part) {
    if (move.direction[part] == 0) continue;
    const Scalar& prior = *model_.priors[part];
    const double from = prior.to_line(parts_[part]), to = from + jump * move.direction[part];
    proposed[part] = prior.from_line(to);
    log_ratio += prior.log_density_on_line(to) - prior.log_density_on_line(from);
  }
  for (int j = 0; j < model_.cells(); ++j) {
    double factor = log_factor_[j];
    if (move.factors == Move::kShifted) {
      factor -= jump;
      log_ratio += (square(log_factor_[j]) - square(factor)) / (2 * square(parts_[kSpread]));
    } else if (move.factors == Move::kScaled) {
      factor *= proposed[kSpread] / parts_[kSpread];  // the Jacobian cancels the factors' prior
    }
    proposed_factor_[j] = factor;
    proposed_likelihoods_[j] = log_likelihood(j, proposed, factor, evidence);
    log_ratio += proposed_likelihoods_[j] - likelihoods_[j];
  }
  if (chain.decide(log_ratio, move.step)) {
    parts_ = proposed;
    log_factor_.swap(proposed_factor_);
    likelihoods_.swap(proposed_likelihoods_);
  }
}

double Noise::set_log_factor(int cell, double log_factor) {
  log_factor_[cell] = log_factor;
  run_filter(cell);
  const double prior = -square(log_factor / parts_[kSpread]) / 2, precision = precision_[cell];
  if (model_.sufficient())
    return prior +
           (model_.freedom(cell) * std::log(precision) - model_.spare_squares[cell] * precision) /
               2;
  LogProduct scales;
  for (int m = model_.first[cell]; m < model_.first[cell + 1]; ++m) scales.times(scale_[m]);
  return prior + scales.value();
}

void Noise::run_filter(int cell) {
  const double factor = std::exp(2 * log_factor_[cell]);
  const double noise = factor * square(parts_[kNoiseSd]) + square(model_.floor);
  if (model_.sufficient()) {
    precision_[cell] = 1 / noise;
    return;
  }
  // A point at age 0 has no walk, and may be so exact that it would swamp the typical precision.
  const int first = model_.first[cell], points = model_.points(cell);
  const int skipped = points > 1 && model_.gap[first] == 0;
  double sum = 0;
  filter(model_, cell, noise, factor * square(parts_[kWanderSd]),
         [&](int m, double gain, double precision) {
           gain_[m] = gain;
           scale_[m] = std::sqrt(precision);
           if (m >= first + skipped) sum += scale_[m];
         });
  precision_[cell] = square(sum / (points - skipped));
}

void Noise::run_filter() {
  for (int j = 0; j < model_.cells(); ++j) run_filter(j);
  if (model_.sufficient() && scale_[0] == 0)
    for (std::size_t m = 0; m < scale_.size(); ++m) scale_[m] = 1 / std::sqrt(model_.share[m]);
}

void Noise::draw_latents(const std::vector<double>& departure, Metropolis& chain) {
  const Skew skew(parts_[kSkew]);
  const double df = parts_[kDf], rest = 1 / std::sqrt(1 + square(parts_[kSkew]));
  for (int j = 0; j < model_.cells(); ++j) {
    double level = 0;
    for (int m = model_.first[j]; m < model_.first[j + 1]; ++m) {
      const double surprise = departure[m] - level, z = surprise * scale_[m];
      level += gain_[m] * surprise;
      if (model_.priors[kDf]) {
        scale_[m] *= std::sqrt(chain.chi_squared(df + 1) / (df + z * z));
      } else {
        const double centre = skew.lean * (skew.mean + skew.sd * z);
        const double half = centre + rest * chain.normal_above(-centre / rest);
        shift_[m] = (skew.lean * half - skew.mean) / rest;
        scale_[m] *= skew.sd / rest;
      }
    }
  }
}

void Noise::whiten(int cell, const double* const* columns, int count, bool shifted,
                   double* result) const {
  const int first = model_.first[cell], points = model_.points(cell);
  const double *gain = &gain_[first], *scale = &scale_[first];
  if (model_.priors[kWanderSd]) {
    // Columns side by side, so that their recurrences overlap in the processor.
    with_size(count, [&](auto n) {
      std::array<double, kRoom> level{};
      for (int m = 0; m < points; ++m) {
        for (int c = 0; c < n; ++c) {
          const double surprise = columns[c][m] - level[c];
          level[c] += gain[m] * surprise;
          result[static_cast<std::size_t>(c) * points + m] = surprise * scale[m];
        }
      }
    });
  } else {
    const double own = model_.sufficient() ? std::sqrt(precision_[cell]) : 1;
    for (int c = 0; c < count; ++c)
      for (int m = 0; m < points; ++m)
        result[static_cast<std::size_t>(c) * points + m] = columns[c][m] * scale[m] * own;
  }
  if (shifted && model_.priors[kSkew])
    for (int m = 0; m < points; ++m)
      result[static_cast<std::size_t>(count - 1) * points + m] -= shift_[first + m];
}

}  // namespace stanbat
