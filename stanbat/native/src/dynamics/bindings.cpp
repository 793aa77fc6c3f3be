// The kernels of sparse regression. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/vector.h>

#include <set>

#include "dynamics/reversible_jump.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;
constexpr const char* kFinite = "a regression and its priors must be finite";

void check_terms(const Regression& regression, const std::vector<int>& terms) {
  for (const int term : terms)
    require(term >= 0 && static_cast<std::size_t>(term) < regression.terms, "no such term");
}

Output jumps(const Regression& regression, double rows, Input<1> log_odds, Input<1> by_size,
             double shape, double scale, double fixed_variance,
             const std::vector<std::vector<int>>& starts, const std::vector<Seed>& seeds,
             int warmup, int draws, int thin, int temperatures, bool swaps, int threads,
             const nb::callable& advance) {
  const JumpTarget target{regression,
                          rows,
                          {log_odds.data(), log_odds.data() + log_odds.size()},
                          finite(by_size, kFinite),
                          shape,
                          scale,
                          fixed_variance};
  require(log_odds.size() == regression.terms && by_size.size() == regression.terms + 1,
          "each term needs its odds, and each size its prior");
  for (const double odds : target.log_odds)
    require(odds > -HUGE_VAL, "a term that cannot be in must be left out");
  require(rows >= 1 && shape >= 0 && scale >= 0 && fixed_variance >= 0 &&
              std::isfinite(rows + shape + scale + fixed_variance),
          "rows must be at least 1, and the noise's prior finite and not negative");
  require(warmup >= 0 && draws >= 1 && thin >= 1 && temperatures >= 1 && temperatures <= 64,
          "a length or the number of temperatures is out of range");
  require(!seeds.empty() && starts.size() == seeds.size(), "each chain needs a start and a seed");
  for (const auto& start : starts) {
    check_terms(regression, start);
    require(std::set(start.begin(), start.end()).size() == start.size(), "a start repeats a term");
  }
  const JumpSettings settings{warmup, draws, thin, temperatures, swaps};
  const std::size_t length = draws, width = regression.terms + kJumpExtras;
  Output result = allocate({seeds.size(), length, width});
  double* const first = result.data();
  run_released(static_cast<int>(seeds.size()), threads, advance, [&](int chain, Ticker& ticker) {
    run_jumps(target, settings, starts[chain], seeds[chain], first + chain * length * width,
              ticker);
  });
  return result;
}

Output follow(const Regression& regression, const std::vector<int>& flips, double variance) {
  check_terms(regression, flips);
  require(variance > 0 && std::isfinite(variance), "the variance must be positive");
  const std::size_t width = regression.terms + 2;
  Output result = allocate({flips.size(), width});
  std::fill_n(result.data(), result.size(), std::nan(""));
  Subset subset(regression);
  subset.reset({}, variance);
  std::vector<double> changes(regression.terms);
  double* row = result.data();
  for (const int term : flips) {
    if (subset.holds(term)) {
      row[0] = subset.dropping(term);
      subset.drop(term);
    } else {
      const auto offer = subset.offer(term);
      row[0] = subset.adding(offer);
      subset.swapping(offer, changes.data());
      for (std::size_t i = 0; i < subset.members().size(); ++i)
        row[2 + subset.members()[i]] = changes[i];
      subset.add(term);
    }
    row[1] = subset.log_evidence();
    row += width;
  }
  return result;
}

}  // namespace

void bind_dynamics(nb::module_& module) {
  nb::class_<Regression>(module, "Regression")
      .def(
          "__init__",
          [](Regression* self, Input<2> columns, Input<1> target, Input<1> means, Input<2> gram) {
            require(columns.shape(1) == target.size(), "each column must be as long as the target");
            new (self) Regression(finite(columns, kFinite), finite(target, kFinite),
                                  finite(means, kFinite), finite(gram, kFinite));
          },
          "columns"_a, "target"_a, "means"_a, "gram"_a)
      .def("follow", &follow, "flips"_a, "variance"_a)
      .def("jumps", &jumps, "rows"_a, "log_odds"_a, "by_size"_a, "shape"_a, "scale"_a,
           "fixed_variance"_a, "starts"_a, "seeds"_a, "warmup"_a, "draws"_a, "thin"_a,
           "temperatures"_a, "swaps"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
