#include "regeneration/first_passage.hpp"

namespace stanbat {
namespace {

// The share of a step after which a Brownian bridge from `from` to `to` meets 0, given that it
// does. Its odds are inverse Gaussian, drawn as by Michael, Schucany and Haas 1976.
double crossing_share(double from, double to, double variance, Random& random) {
  const double mean = from / std::max(std::abs(to), 1e-100 * from), z = random.normal();
  const double half = mean * z * z * variance / (2 * from * from);
  const double ratio = 1 + half + std::sqrt(half * (2 + half));
  const double odds = random.uniform() * (1 + ratio) < ratio ? mean / ratio : mean * ratio;
  return odds > 0 ? 1 / (1 + 1 / odds) : 0;
}

}  // namespace

double draw_passage(const Regeneration& p, double margin, double transient, const double* rests,
                    std::size_t count, double horizon, Random& random, Ticker& ticker) {
  double now = 0;
  // Whether the path ends before `until`, in which case `now` is when.
  const auto ends_by = [&](double until) {
    while (now < until) {
      ticker.tick(0);
      // A step may also be long because the threshold is out of its reach.
      const double fall = std::max(-p.drift, 0.0) + std::max(transient, 0.0) * p.decay,
                   noise = 6 * p.diffusion;
      const double root = 2 * margin / (noise + std::sqrt(noise * noise + 4 * fall * margin));
      double step = until - now;
      if (root * root < step)
        step = std::min(step, std::max({root * root, straight_step(transient, p), 1e-3 / p.decay,
                                        1e-9 * until}));
      const double lost = -transient * std::expm1(-p.decay * step),
                   variance = p.diffusion * p.diffusion * step;
      const double next = margin + p.drift * step - lost + std::sqrt(variance) * random.normal();
      const double log_touch = -2 * margin * next / variance;
      if (!std::isfinite(next)) throw NumericalError("a path is not finite");
      if (next <= 0 || (log_touch > -25 && random.accepts(log_touch))) {
        now += step * crossing_share(margin, next, variance, random);
        return true;
      }
      margin = next;
      transient -= lost;
      now = step == until - now ? until : now + step;
    }
    return false;
  };
  for (std::size_t i = 0;; ++i) {
    const double rest = i < count ? rests[i] : HUGE_VAL;
    if (ends_by(std::min(rest - 1, horizon))) return now;
    transient = 0;
    if (ends_by(std::min(rest, horizon))) return now;
    if (rest > horizon) return HUGE_VAL;
    transient = p.recovery_mean + p.recovery_sd * random.normal();
    margin += transient + p.shift_mean + p.shift_sd * random.normal();
    if (margin <= 0) return now;
  }
}

}  // namespace stanbat
