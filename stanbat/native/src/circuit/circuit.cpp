#include "circuit/circuit.hpp"

#include <utility>

#include "shared/errors.hpp"
#include "shared/small_cholesky.hpp"
#include "shared/sums.hpp"

namespace stanbat {

Record::Record(std::vector<BranchKind> branch_kinds, std::vector<double> currents,
               std::vector<double> charges, std::vector<double> voltages, double usual_step)
    : kinds(std::move(branch_kinds)),
      current(std::move(currents)),
      charge(std::move(charges)),
      voltage(std::move(voltages)),
      step(usual_step) {
  require(size() >= 2 && charge.size() == size() && voltage.size() == size(),
          "a record needs two samples, each with a current, a charge and a voltage");
  require(!kinds.empty(), "a circuit needs a branch");
  require(step > 0 && std::isfinite(step), "the step must be positive");
}

double Record::log_likelihood(const Circuit& circuit, Ticker& ticker) const {
  std::vector<double> errors(size()), variances(size());
  if (!surprises(circuit, errors.data(), variances.data(), ticker)) return kNever;
  LogProduct volume;
  double squares = 0;
  for (std::size_t k = 0; k < size(); ++k) {
    volume.times(6.283185307179586 * variances[k]);
    squares += errors[k] * errors[k] / variances[k];
  }
  const double result = -(squares + volume.value()) / 2;
  return std::isfinite(result) ? result : kNever;
}

}  // namespace stanbat
