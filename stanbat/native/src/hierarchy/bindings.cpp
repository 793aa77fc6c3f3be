// The Gibbs samplers of the fade and discharge models. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "hierarchy/sampler.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;

nb::tuple gibbs(const Hierarchy& hierarchy, const Observations& data, Input<2> line, Input<3> theta,
                Input<2> noise, const std::vector<Seed>& seeds, const std::string& scheme,
                int warmup, int draws, int thin, int threads, const nb::callable& advance) {
  const std::size_t chains = seeds.size(), length = draws, coordinates = hierarchy.coordinates();
  const std::size_t groups = data.groups, size = data.size, noise_size = data.noise_size;
  require(hierarchy.groups == data.groups && hierarchy.size == data.size,
          "the hierarchy does not fit the data");
  require(chains >= 1 && warmup >= 0 && draws >= 1 && thin >= 1,
          "chains, draws and thin must be at least 1");
  require(line.shape(0) == chains && line.shape(1) == coordinates,
          "line must be [chain, coordinate]");
  require(theta.shape(0) == chains && theta.shape(1) == groups && theta.shape(2) == size,
          "theta must be [chain, group, parameter]");
  require(noise.shape(0) == chains && noise.shape(1) == noise_size, "noise must be [chain, value]");
  require(scheme == "collapsed" || scheme == "walk_all" || scheme == "walk_nonlinear",
          "no such scheme");
  const char* message = "starting values must be finite";
  const auto lines = finite(line, message), thetas = finite(theta, message),
             noises = finite(noise, message);

  Output line_draws = allocate({chains, length, coordinates}),
         acceptance = allocate({chains, length});
  Output theta_draws = allocate({chains, length, groups, size});
  Output noise_draws = allocate({chains, length, noise_size});
  run_released(static_cast<int>(chains), threads, advance, [&](int c, Ticker& ticker) {
    const Start start{lines.data() + c * coordinates, &thetas[c * groups * size],
                      &noises[c * noise_size], seeds[c]};
    const auto sampler = scheme == "collapsed" ? collapsed_sampler(hierarchy, data, start, ticker)
                                               : random_walk_sampler(hierarchy, data, start, ticker,
                                                                     scheme == "walk_nonlinear");
    const std::size_t first = c * length;
    sampler->run(
        warmup, draws, thin,
        {line_draws.data() + first * coordinates, theta_draws.data() + first * groups * size,
         noise_draws.data() + first * noise_size, acceptance.data() + first});
  });
  return nb::make_tuple(line_draws, theta_draws, noise_draws, acceptance);
}

Output gram(const Observations& data, Input<2> theta, Input<1> noise) {
  const std::size_t groups = data.groups, size = data.size, side = data.linear + 1;
  require(theta.shape(0) == groups && theta.shape(1) == size, "theta must be [group, parameter]");
  require(noise.shape(0) == static_cast<std::size_t>(data.noise_size),
          "noise has the wrong length");
  const auto likelihood = data.start(finite(noise, "noise must be finite").data());
  const auto thetas = finite(theta, "theta must be finite");
  Output result = allocate({groups, side, side});
  double* next = result.data();
  for (int j = 0; j < data.groups; ++j) {
    Vector own{};
    Triangle products;
    std::copy_n(&thetas[j * size], size, own.begin());
    likelihood->gram(j, own, products);
    for (int a = 0; a <= data.linear; ++a)
      for (int b = 0; b <= data.linear; ++b) *next++ = products.either(a, b);
  }
  return result;
}

}  // namespace

void bind_hierarchy(nb::module_& module) {
  nb::class_<Hierarchy>(module, "Hierarchy")
      .def(
          "__init__",
          [](Hierarchy* self, Input<2> design, std::vector<Scalar> trend,
             std::vector<Scalar> spreads, std::optional<double> concentration,
             std::optional<std::pair<double, std::vector<double>>> wishart, std::vector<int> pools,
             std::vector<Scalar> scales) {
            require(design.shape(1) * spreads.size() == trend.size(),
                    "the design needs a column for each term");
            new (self) Hierarchy(
                finite(design, "the design must be finite"), trend, spreads, concentration,
                wishart ? std::optional(Wishart{wishart->first, wishart->second}) : std::nullopt,
                {pools, scales});
          },
          "design"_a, "trend"_a, "spreads"_a, "concentration"_a.none(), "wishart"_a.none(),
          "pools"_a = std::vector<int>(), "scales"_a = std::vector<Scalar>());

  nb::class_<Observations>(module, "Observations").def("gram", &gram, "theta"_a, "noise"_a);

  module.def("gibbs", &gibbs, "hierarchy"_a, "data"_a, "line"_a, "theta"_a, "noise"_a, "seeds"_a,
             "scheme"_a, "warmup"_a, "draws"_a, "thin"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
