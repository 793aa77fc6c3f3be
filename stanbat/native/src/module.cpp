// The module stanbat.native._kernels.
#include "boundary.hpp"

namespace stanbat {

void bind_circuit(nb::module_& module);
void bind_hierarchy(nb::module_& module);
void bind_regeneration(nb::module_& module);
void bind_sparse(nb::module_& module);

NB_MODULE(_kernels, module) {
  nb::set_leak_warnings(false);  // a notebook may well hold a kernel's object until it exits
  nb::exception<NumericalError>(module, "NumericalError", PyExc_ArithmeticError);
  bind_hierarchy(module);
  bind_regeneration(module);
  bind_circuit(module);
  bind_sparse(module);
}

}  // namespace stanbat
