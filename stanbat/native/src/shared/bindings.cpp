// Priors, R-hat and effective sample sizes. The stub file documents each function.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "shared/python_bridge.hpp"
#include "shared/rhat_ess.hpp"
#include "shared/scalar_prior.hpp"

namespace stanbat {
namespace {

Output mixing(Input<3> draws, Input<1> scores, int threads, const nb::callable& advance) {
  const std::size_t quantities = draws.shape(2);
  require(draws.shape(0) < (1u << 20) && draws.shape(1) < (1u << 30), "there are too many draws");
  const auto table = finite(scores, "scores must be finite");
  Output result = allocate({quantities, 3});
  run_released(threads, threads, advance, [&](int part, Ticker& ticker) {
    MixingMeter meter(static_cast<int>(draws.shape(0)), static_cast<int>(draws.shape(1)), table);
    for (std::size_t q = quantities * part / threads; q < quantities * (part + 1) / threads; ++q) {
      const Mixing found = meter.measure(draws.data() + q, quantities);
      const double row[] = {found.ess_bulk, found.ess_tail, found.r_hat};
      std::copy_n(row, 3, result.data() + 3 * q);
      ticker.tick();
    }
  });
  return result;
}

}  // namespace

void bind_shared(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<Scalar>(module, "Scalar")
      .def(nb::init<const std::string&, std::vector<double>, double, double, bool>(), "family"_a,
           "arguments"_a, "lower"_a, "upper"_a, "squared"_a)
      .def("log_density_on_line", &Scalar::log_density_on_line, "line"_a);

  module.def("mixing", &mixing, "draws"_a, "scores"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
