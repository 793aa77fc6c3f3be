// The likelihood of the fade models. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "fade/likelihood.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {

void bind_fade(nb::module_& module) {
  using namespace nb::literals;
  using MaybeScalar = std::optional<Scalar>;
  nb::class_<FadeObservations, Observations>(module, "FadeObservations")
      .def(
          "__init__",
          [](FadeObservations* self, std::vector<int> first, Input<2> columns, Input<1> share,
             Input<1> gap, const std::vector<Formula::Line>& code, std::vector<double> constants,
             std::vector<int> results, int parameters, std::array<MaybeScalar, kNoiseParts> noise,
             double floor, Input<2> spare) {
            require(spare.shape(0) == 2, "spare must be [2, cell]");
            require(columns.shape(1) == share.shape(0), "each column needs a value for each point");
            const char* message = "the points must be finite";
            const auto both = finite(spare, message);
            const auto middle = both.begin() + static_cast<std::ptrdiff_t>(spare.shape(1));
            new (self)
                FadeObservations(finite(columns, message), code, constants, results, parameters,
                                 {noise,
                                  floor,
                                  first,
                                  finite(share, message),
                                  finite(gap, message),
                                  {both.begin(), middle},
                                  {middle, both.end()}});
          },
          "first"_a, "columns"_a, "share"_a, "gap"_a, "code"_a, "constants"_a, "results"_a,
          "parameters"_a, "noise"_a, "floor"_a, "spare"_a);
}

}  // namespace stanbat
