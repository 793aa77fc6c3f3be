// The kernels of the hierarchical models. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "boundary.hpp"
#include "discharge.hpp"
#include "fade.hpp"
#include "mixing.hpp"
#include "sampler.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;
using MaybeScalar = std::optional<Scalar>;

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
                                               : plain_sampler(hierarchy, data, start, ticker,
                                                               scheme == "walk_nonlinear");
    const std::size_t first = c * length;
    sampler->run(
        warmup, draws, thin,
        {line_draws.data() + first * coordinates, theta_draws.data() + first * groups * size,
         noise_draws.data() + first * noise_size, acceptance.data() + first});
  });
  return nb::make_tuple(line_draws, theta_draws, noise_draws, acceptance);
}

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
  nb::class_<Scalar>(module, "Scalar")
      .def(nb::init<const std::string&, std::vector<double>, double, double, bool>(), "family"_a,
           "arguments"_a, "lower"_a, "upper"_a, "squared"_a)
      .def("log_density_on_line", &Scalar::log_density_on_line, "line"_a);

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

  module.def("gibbs", &gibbs, "hierarchy"_a, "data"_a, "line"_a, "theta"_a, "noise"_a, "seeds"_a,
             "scheme"_a, "warmup"_a, "draws"_a, "thin"_a, "threads"_a, "advance"_a);
  module.def("mixing", &mixing, "draws"_a, "scores"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
