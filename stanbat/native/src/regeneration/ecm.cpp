// An iteration has the paper's exact E-step and closed-form M-steps. Those crawl where an sd nears
// 0 or the decay trades against the means, so conditional steps on the likelihood itself follow
// (the ECME of Liu and Rubin 1994). Neither kind can lower the likelihood.
#include "regeneration/ecm.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "shared/errors.hpp"

namespace stanbat {
namespace {

using Member = double Regeneration::*;
using R = Regeneration;
constexpr int kQuietIterations = 3;

double square(double x) { return x * x; }

class Climber {
 public:
  Climber(const Phases& phases, const R& start, const EcmSettings& settings)
      : now(start), phases_(phases), settings_(settings) {
    for (const Member member : {&R::drift, &R::diffusion, &R::decay, &R::recovery_mean,
                                &R::recovery_sd, &R::shift_mean, &R::shift_sd})
      set(now, member, start.*member);
    phases.sum(now.decay, table_);
    value = phases.in_means(table_, now).at(now);
    if (!std::isfinite(value))
      throw NumericalError("the likelihood is not finite at the starting values");
  }

  void iterate() {
    expect_and_maximise();
    offer(now, table_);
    climb(&R::decay, decay_reach_);
    climb(&R::recovery_sd, recovery_reach_);
    climb(&R::shift_sd, shift_reach_);
  }

  R now;
  double value;

 private:
  bool held(Member member) const { return settings_.lowest.*member == settings_.highest.*member; }
  void set(R& at, Member member, double x) const {
    at.*member = std::clamp(x, settings_.lowest.*member, settings_.highest.*member);
  }

  void expect_and_maximise() {
    std::vector<Phases::Amounts> amounts;
    for (const Phases::Sums& sums : table_) amounts.push_back(Phases::amounts(sums, now));
    R next = now;
    const auto update = [&](Member mean, Member sd, auto amount, auto variance) {
      double sum = 0, squares = 0;
      for (const auto& own : amounts) sum += own.*amount;
      set(next, mean, sum / amounts.size());
      for (const auto& own : amounts) squares += square(own.*amount - next.*mean) + own.*variance;
      set(next, sd, std::sqrt(squares / amounts.size()));
    };
    using A = Phases::Amounts;
    if (!amounts.empty()) {
      update(&R::recovery_mean, &R::recovery_sd, &A::recovery, &A::recovery_variance);
      update(&R::shift_mean, &R::shift_sd, &A::shift, &A::shift_variance);
    }
    // The expected sums of the changes, and of their squares over the steps, with the rests taken
    // out.
    double total = phases_.change_total, squares = phases_.change_squares;
    for (std::size_t p = 0; p < amounts.size(); ++p) {
      const A& a = amounts[p];
      const Phases::Sums& s = table_[p];
      total -= a.recovery * s.share + a.shift;
      squares += (square(a.recovery) + a.recovery_variance) * s.squares +
                 (square(a.shift) + a.shift_variance + 2 * (a.recovery * a.shift + a.covariance)) *
                     s.first_weight -
                 2 * (a.recovery * s.with_change + a.shift * s.first_rate);
    }
    set(next, &R::drift, total / phases_.cycles);
    squares += next.drift * (next.drift * phases_.cycles - 2 * total);
    set(next, &R::diffusion, std::sqrt(std::max(squares, 0.0) / phases_.increments));

    const double found = phases_.in_means(table_, next).at(next);
    const double rounding =
        1e-9 * (1 + std::abs(value) + phases_.change_squares / square(next.diffusion));
    if (!(found > value - rounding)) throw NumericalError("the likelihood fell in an M-step");
    if (found > value) now = next, value = found;
  }

  // Gives `trial` its best three means, by generalised least squares, and keeps it if it is better.
  double offer(R trial, const Phases::Table& table) {
    const Member means[] = {&R::drift, &R::recovery_mean, &R::shift_mean};
    const Phases::Quadratic form = phases_.in_means(table, trial);
    Root root;
    root.factor(3, [&](int a, int b) {
      return held(means[a]) || held(means[b]) ? a == b : form.gram(a, b) * (a == b ? 1 + 1e-10 : 1);
    });
    Vector step{};
    for (int a = 0; a < 3; ++a) {
      if (held(means[a])) continue;
      step[a] = form.gram(3, a);
      for (int b = 0; b < 3; ++b) step[a] -= form.gram.either(a, b) * (trial.*means[b]);
    }
    root.solve(3, step);
    root.solve_transposed(3, step);
    for (int a = 0; a < 3 && std::isfinite(step[0] + step[1] + step[2]); ++a)
      set(trial, means[a], trial.*means[a] + step[a]);
    const double found = form.at(trial);
    if (found > value) {
      now = trial;
      value = found;
      if (&table != &table_) table_ = table;
    }
    return found;
  }

  // To the top of a parabola through three points. The decay moves on a log scale, and an sd on one
  // that is linear near 0, so that it can both reach 0 and leave it.
  void climb(Member member, double& reach) {
    if (held(member)) return;
    const R from = now;
    const bool is_decay = member == &R::decay;
    const double unit = from.diffusion,
                 here = is_decay ? std::log(from.decay) : std::asinh(from.*member / unit);
    const auto height = [&](double move) {
      R trial = from;
      set(trial, member,
          is_decay ? std::exp(here + move) : unit * std::abs(std::sinh(here + move)));
      if (is_decay) phases_.sum(trial.decay, trial_table_);
      return offer(trial, is_decay ? trial_table_ : table_);
    };
    const double middle = value, left = height(-reach), right = height(reach);
    const double bend = 2 * middle - left - right;
    const double move = reach * std::clamp(bend > 0       ? (right - left) / (2 * bend)
                                           : right > left ? 3.0
                                                          : -3.0,
                                           -3.0, 3.0);
    const bool trusted = std::isfinite(move) && height(move) >= value;
    reach = std::clamp(trusted || value > middle ? std::max(std::abs(move), reach / 4) : reach / 4,
                       1e-3, 1.0);
  }

  const Phases& phases_;
  const EcmSettings& settings_;
  Phases::Table table_, trial_table_;
  double decay_reach_ = 0.3, recovery_reach_ = 0.3, shift_reach_ = 0.3;
};

}  // namespace

EcmRun ecm(const Phases& phases, const Regeneration& start, const EcmSettings& settings,
           Ticker& ticker) {
  Climber climber(phases, start, settings);
  EcmRun run{{{climber.now, climber.value}}};
  for (int i = 0, quiet = 0; i < settings.iterations && !run.converged; ++i) {
    climber.iterate();
    quiet = climber.value - run.history.back().second < settings.tolerance ? quiet + 1 : 0;
    run.converged = quiet == kQuietIterations;
    run.history.emplace_back(climber.now, climber.value);
    ticker.tick(0);
  }
  ticker.tick();
  return run;
}

}  // namespace stanbat
