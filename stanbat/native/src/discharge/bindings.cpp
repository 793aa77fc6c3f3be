// The likelihood of the discharge model. The stub file documents each function.
#include <nanobind/stl/vector.h>

#include "discharge/likelihood.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {

void bind_discharge(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<DischargeObservations, Observations>(module, "DischargeObservations")
      .def(
          "__init__",
          [](DischargeObservations* self, std::vector<int> first, Input<1> time, Input<1> voltage,
             double end_voltage, Scalar duration, Scalar knot, Scalar noise, double floor) {
            const char* message = "the samples must be finite";
            new (self) DischargeObservations(first, finite(time, message), finite(voltage, message),
                                             end_voltage, duration, knot, noise, floor);
          },
          "first"_a, "time"_a, "voltage"_a, "end_voltage"_a, "duration"_a, "knot"_a, "noise"_a,
          "floor"_a);
}

}  // namespace stanbat
