#include "hierarchy/group_modes.hpp"

#include <algorithm>
#include <cmath>

#include "hierarchy/linear_conditional.hpp"

namespace stanbat {
namespace {

constexpr int kSteps = 20, kHeldSteps = 5;  // of a climb; the noise is held for the first few
constexpr double kSettled = 0.02;           // of the log mass
constexpr double kSlight = 8;               // below the best mode's log mass
constexpr double kNear = 6;                 // the sum of squared scores, within one mode
constexpr std::size_t kMostModes = 3;

}  // namespace

Triangle curvature_at(Likelihood& likelihood, int group, int size, const Population& population,
                      const Vector& theta) {
  Vector nudge{};
  for (int k = 0; k < size; ++k)
    nudge[k] = std::max(1e-4 * population.root(k, k), 1e-7 * std::abs(theta[k]));
  const Triangle found = likelihood.linearise(group, theta, nudge);
  const bool finite = std::all_of(found.packed.begin(), found.packed.end(),
                                  [](double x) { return std::isfinite(x); });
  return finite ? found : Triangle{};
}

Linearised GroupPosterior::linearised(const Vector& theta) const {
  Linearised curve{curvature_at(likelihood, group, size, population, theta)};
  rescale(size, curve.information, 1 / likelihood.precision(group));
  for (int k = 0; k < size; ++k) {
    curve.pull[k] = curve.information(size, k);
    for (int l = 0; l < size; ++l) curve.pull[k] += curve.information.either(k, l) * theta[l];
  }
  return curve;
}

Guide GroupPosterior::guide(const Linearised& curve) const {
  Guide found;
  found.set(size, curve, likelihood.precision(group), population.precision, mean);
  return found;
}

double GroupPosterior::log_mass(const Vector& theta, const Guide& around) const {
  Triangle gram;
  Conditional conditional;
  likelihood.gram(group, theta, gram);
  conditional.set(linear, size, gram, population.precision, mean, theta);
  return conditional.log_density - std::log(around.volume(linear, size));
}

// The noise that would make the group an ordinary one.
double GroupPosterior::noise_for_mean() const {
  const Guide any = guide({});
  double best = 0, most = kNever;
  for (double noise = 0; noise < 6 && likelihood.has_own_noise(); noise += 0.5) {
    const double of_noise = likelihood.set_own_noise(group, noise);
    if (const double mass = of_noise + log_mass(mean, any); mass > most) {
      most = mass;
      best = noise;
    }
  }
  return best;
}

// Gauss-Newton steps, each with the best of a few lengths and a few changes to the noise.
Mode GroupPosterior::climb(Mode from) const {
  bool held = true;
  for (int step = 0; step < kSteps; ++step) {
    const double of_noise = likelihood.set_own_noise(group, from.own_noise);
    from.curve = linearised(from.theta);
    from.log_mass = of_noise + log_mass(from.theta, guide(from.curve));
    Mode best = from;
    for (const double shift : {0.0, -0.4, 0.4}) {
      if (shift != 0 && (held || !likelihood.has_own_noise())) break;
      const double of_shifted = likelihood.set_own_noise(group, from.own_noise + shift);
      const Guide around = guide(from.curve);
      Vector aim{};
      around.place(0, size, mean, {}, aim);
      for (const double share : {1.0, 0.3, 0.08}) {
        Vector theta = from.theta;
        for (int k = 0; k < size; ++k) theta[k] += share * (aim[k] - theta[k]);
        if (const double mass = of_shifted + log_mass(theta, around); mass > best.log_mass)
          best = {theta, from.own_noise + shift, from.curve, mass};
      }
    }
    const bool settled = !(best.log_mass - from.log_mass > kSettled);
    from = best;
    if (settled && !held) break;
    held = held && !settled && step + 1 < kHeldSteps;
  }
  return from;
}

bool GroupPosterior::holds(const Mode& mode, const Mode& other) const {
  likelihood.set_own_noise(group, mode.own_noise);
  double sum = std::pow((mode.own_noise - other.own_noise) / 0.4, 2);
  for (const double score : guide(mode.curve).scores(linear, size, mean, other.theta))
    sum += score * score;
  return sum < kNear;
}

std::vector<Mode> GroupPosterior::modes(const Vector& theta, int starts, Random& random) const {
  const double now = likelihood.own_noise(group), room = likelihood.has_own_noise() ? 1.5 : 0;
  std::vector<Mode> found{climb({theta, now})}, others;
  for (int start = 0; start < starts; ++start) {
    // Quieter; ordinary and noisier; and then anywhere in the population.
    Mode from =
        start == 0 ? Mode{theta, now - room} : Mode{mean, start == 1 ? noise_for_mean() : 0};
    for (int l = 0; l < size && start > 1; ++l) {
      const double z = 1.5 * random.normal();
      for (int k = l; k < size; ++k) from.theta[k] += population.root(k, l) * z;
    }
    if (const Mode top = climb(from); std::isfinite(top.log_mass)) others.push_back(top);
  }
  std::stable_sort(others.begin(), others.end(),
                   [](const Mode& a, const Mode& b) { return a.log_mass > b.log_mass; });
  for (const Mode& mode : others) {
    const auto same = [&](const Mode& kept) { return holds(kept, mode) && holds(mode, kept); };
    const bool slight = mode.log_mass + kSlight < std::max(found[0].log_mass, others[0].log_mass);
    if (!slight && found.size() < kMostModes && std::none_of(found.begin(), found.end(), same))
      found.push_back(mode);
  }
  likelihood.set_own_noise(group, now);
  return found;
}

}  // namespace stanbat
