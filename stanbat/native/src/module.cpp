// The module stanbat.native._kernels. Each folder has its own bindings.cpp.
//
// Every folder may include shared/. fade/ and discharge/ are likelihoods for the samplers in
// hierarchy/. No family includes another.
#include "shared/python_bridge.hpp"

namespace stanbat {

void bind_shared(nb::module_& module);
void bind_hierarchy(nb::module_& module);
void bind_fade(nb::module_& module);
void bind_discharge(nb::module_& module);
void bind_regeneration(nb::module_& module);
void bind_circuit(nb::module_& module);
void bind_network(nb::module_& module);
void bind_dynamics(nb::module_& module);

NB_MODULE(_kernels, module) {
  nb::set_leak_warnings(false);  // a notebook may well hold a kernel's object until it exits
  nb::exception<NumericalError>(module, "NumericalError", PyExc_ArithmeticError);
  bind_shared(module);
  bind_hierarchy(module);  // before the two likelihoods, which derive from its Observations
  bind_fade(module);
  bind_discharge(module);
  bind_regeneration(module);
  bind_circuit(module);
  bind_network(module);
  bind_dynamics(module);
}

}  // namespace stanbat
