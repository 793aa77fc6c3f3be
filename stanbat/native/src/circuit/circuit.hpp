// An equivalent circuit's values, and a record of its current and voltage.
#pragma once

#include <cmath>
#include <vector>

#include "shared/chains.hpp"

namespace stanbat {

// A constant-phase element, with a resistor across it unless `conductance` is 0.
struct Branch {
  double conductance, q, alpha;

  // Of the explicit scheme at this step: the gain on the current, and the part that leaks away.
  double gain(double step) const { return std::pow(step, alpha) / q; }
  bool stable(double step) const { return gain(step) * conductance < std::exp2(alpha); }
  // For ordering: the log of the time constant or, with no resistor, the exponent.
  double rank() const { return conductance > 0 ? std::log(q / conductance) / alpha : alpha; }
};

enum class BranchKind { kParallel, kLone, kWarburg };

// From a row of (resistance, offset, slope, sigma_x, sigma_y, df), and then (R, Q, alpha) for each
// branch. A Warburg's Q is its coefficient. A df of 0 is normal noise.
struct Circuit {
  static constexpr int kShared = 6;

  Circuit(const double* row, const std::vector<BranchKind>& kinds)
      : resistance(row[0]),
        offset(row[1]),
        slope(row[2]),
        sigma_x(row[3]),
        sigma_y(row[4]),
        df(row[5]) {
    row += kShared;
    for (const BranchKind kind : kinds) {
      const double q = kind == BranchKind::kWarburg ? std::sqrt(0.5) / row[1] : row[1];
      branches.push_back({kind == BranchKind::kParallel ? 1 / row[0] : 0, q, row[2]});
      row += 3;
    }
  }

  bool valid() const {
    bool fine = sigma_x >= 0 && sigma_y > 0 && df >= 0 &&
                std::isfinite(resistance + offset + slope + sigma_x + sigma_y + df);
    for (const Branch& b : branches)
      fine = fine && b.conductance >= 0 && b.q > 0 && b.alpha > 0 && b.alpha <= 1 &&
             std::isfinite(b.conductance + b.q);
    return fine;
  }

  double resistance, offset, slope, sigma_x, sigma_y, df;
  std::vector<Branch> branches;
};

// The current of each sample holds until the next. Every branch starts at rest.
class Record {
 public:
  Record(std::vector<BranchKind> branch_kinds, std::vector<double> currents,
         std::vector<double> charges, std::vector<double> voltages, double usual_step);
  Record(Record&&) = default;
  virtual ~Record() = default;

  // With normal noise: each sample less what those before it predict, and the variance of that.
  // False if the circuit cannot be stepped.
  virtual bool surprises(const Circuit& circuit, double* errors, double* variances,
                         Ticker& ticker) const = 0;
  // The voltage without measurement noise. `shocks` is null, or standard normals [branch, sample].
  virtual bool respond(const Circuit& circuit, const double* shocks, double* result,
                       Ticker& ticker) const = 0;

  double log_likelihood(const Circuit& circuit, Ticker& ticker) const;

  std::size_t size() const { return current.size(); }
  std::size_t row_size() const { return Circuit::kShared + 3 * kinds.size(); }
  // The part of the voltage that has no memory.
  double direct(const Circuit& circuit, std::size_t k) const {
    return circuit.offset + circuit.slope * charge[k] + circuit.resistance * current[k];
  }

  std::vector<BranchKind> kinds;
  std::vector<double> current, charge, voltage;
  double step;
};

// Equal steps, and the paper's explicit Grunwald-Letnikov scheme with its whole memory.
class SteppedRecord : public Record {
 public:
  using Record::Record;

  bool surprises(const Circuit& circuit, double* errors, double* variances,
                 Ticker& ticker) const override;
  bool respond(const Circuit& circuit, const double* shocks, double* result,
               Ticker& ticker) const override;

  bool stable(const Circuit& circuit) const;
  // x[k + 1] takes weight j of x[k - j].
  std::vector<double> memory(const Branch& branch, std::size_t count) const;
};

// Any steps, in continuous time. Each branch is a sum of the same first-order modes.
class ModalRecord : public Record {
 public:
  // `log_nodes` are complex logarithms, as pairs. `projection` is [2 x node, mode]: from an
  // impedance's real and imaginary parts there to the modes' resistances. `kept` and `gained` are
  // [kind of step, mode].
  struct Modes {
    std::vector<double> log_nodes, projection, kept, gained, noise_share;
    std::vector<int> step_kind;
  };
  ModalRecord(Record&& record, Modes modes);

  bool surprises(const Circuit& circuit, double* errors, double* variances,
                 Ticker& ticker) const override;
  bool respond(const Circuit& circuit, const double* shocks, double* result,
               Ticker& ticker) const override;

 private:
  // A row for the current, and then one for each branch's noise.
  std::vector<double> drives(const Circuit& circuit) const;

  Modes modes_;
  std::size_t count_;
};

}  // namespace stanbat
