// The likelihood of a Wiener process with regeneration, each rest's recovery and shift integrated
// out.
//
// A phase runs from one rest to the next. Its first increment holds the recovery and the shift
// whole, and each later one holds the part of the recovery that decays during it.
#pragma once

#include <array>
#include <vector>

#include "shared/small_cholesky.hpp"

namespace stanbat {

struct Regeneration {
  double drift, diffusion, decay, recovery_mean, recovery_sd, shift_mean, shift_sd;
};

class Phases {
 public:
  // For each increment, its cycles, its change in capacity, and the cycles from the latest rest to
  // its end: 0 across a rest, and negative if the cell has had none.
  Phases(const std::vector<double>& step, const std::vector<double>& change,
         const std::vector<double>& age);

  // With a the share of the recovery in an increment: sums of a, a^2 / step and a change / step,
  // and then 1 / step and change / step for the first increment.
  struct Sums {
    double share, squares, with_change, first_weight, first_rate;
  };
  using Table = std::vector<Sums>;
  void sum(double decay, Table& table) const;

  // The posterior of one phase's recovery and shift.
  struct Amounts {
    double recovery, shift, recovery_variance, shift_variance, covariance;
  };
  static Amounts amounts(const Sums& sums, const Regeneration& at);

  // The log-likelihood is `constant - x' gram x / 2`, with x = (drift, recovery_mean, shift_mean,
  // -1).
  struct Quadratic {
    Triangle gram;
    double constant;
    double at(const Regeneration& means) const {
      return constant -
             quadratic(4, gram, {means.drift, means.recovery_mean, means.shift_mean, -1}) / 2;
    }
  };
  Quadratic in_means(const Table& table, const Regeneration& at) const;

  int count() const { return static_cast<int>(first_.size()) - 1; }

  // Over all increments: their number, and sums of step, change, change^2 / step and log(step).
  double increments = 0, cycles = 0, change_total = 0, change_squares = 0, log_steps = 0;

 private:
  std::vector<std::array<double, 2>> kinds_;  // each distinct age and step, whose exp is shared
  std::vector<int> first_, kind_;             // of the later increments
  std::vector<double> rate_;
  Table opening_;
};

}  // namespace stanbat
