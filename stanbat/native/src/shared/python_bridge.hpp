// Between Python and the kernels: checked arrays in, owned arrays out, and chains without the GIL.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <memory>
#include <vector>

#include "shared/chains.hpp"
#include "shared/errors.hpp"

namespace stanbat {

namespace nb = nanobind;

template <int Axes>
using Input = nb::ndarray<const double, nb::ndim<Axes>, nb::c_contig, nb::device::cpu>;
using Output = nb::ndarray<nb::numpy, double>;

// A copy, which Python cannot change while the GIL is released.
template <class Array>
std::vector<double> finite(const Array& array, const char* message) {
  std::vector<double> values(array.data(), array.data() + array.size());
  require(std::all_of(values.begin(), values.end(), [](double x) { return std::isfinite(x); }),
          message);
  return values;
}

inline Output allocate(std::initializer_list<std::size_t> shape) {
  double count = 1;
  for (const std::size_t length : shape) count *= static_cast<double>(length);
  if (count > 0x1p40) throw std::bad_alloc();
  std::unique_ptr<double[]> values(new double[static_cast<std::size_t>(count)]);
  const nb::capsule owner(values.get(), [](void* p) noexcept { delete[] static_cast<double*>(p); });
  return Output(values.release(), shape, owner);
}

// Every native sampler runs through this. `advance` is called with the steps done, and Ctrl-C stops
// the chains and raises KeyboardInterrupt.
inline void run_released(int chains, int threads, const nb::callable& advance,
                         const std::function<void(int, Ticker&)>& chain) {
  require(threads >= 1, "threads must be at least 1");
  const nb::gil_scoped_release released;
  run_chains(chains, threads, chain, [&](std::int64_t steps) {
    const nb::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    advance(steps);
  });
}

}  // namespace stanbat
