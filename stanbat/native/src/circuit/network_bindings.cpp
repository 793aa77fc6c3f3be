// The kernels of nested circuits. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "circuit/network_posterior.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;
using Program = std::vector<std::pair<std::string, std::size_t>>;
constexpr const char* kFinite = "the data and their tables must be finite";

template <class Array>
Lined lined(const Array& array) {
  const auto values = finite(array, kFinite);
  return {values.begin(), values.end()};
}

// `fill(values, work, place)` writes a row of the result.
template <class Fill>
Output for_rows(const NetworkLikelihood& data, Input<2> rows, Output result, int threads,
                const nb::callable& advance, Fill fill) {
  require(rows.shape(1) == data.value_count, "each row needs all of its values");
  const std::vector<double> values(rows.data(), rows.data() + rows.size());
  const std::size_t count = rows.shape(0), share = 16;
  run_released(static_cast<int>((count + share - 1) / share), threads, advance,
               [&](int part, Ticker& ticker) {
                 std::vector<double> work(data.work_size);
                 for (std::size_t i = part * share; i < std::min((part + 1) * share, count); ++i) {
                   fill(&values[i * data.value_count], work.data(),
                        result.data() + i * (result.size() / count));
                   ticker.tick();
                 }
               });
  return result;
}

Output log_likelihood(const NetworkLikelihood& data, Input<2> rows, int threads,
                      const nb::callable& advance) {
  return for_rows(data, rows, allocate({rows.shape(0)}), threads, advance,
                  [&](auto* row, auto* work, auto* to) { *to = data.log_likelihood(row, work); });
}

Output surprises(const DriveLikelihood& data, Input<2> rows, int threads,
                 const nb::callable& advance) {
  return for_rows(
      data, rows, allocate({rows.shape(0), 2, data.points}), threads, advance,
      [&](auto* row, auto* work, auto* to) { data.surprises(row, work, to, to + data.points); });
}

Output respond(const DriveLikelihood& data, Input<2> rows, int threads,
               const nb::callable& advance) {
  return for_rows(data, rows, allocate({rows.shape(0), data.points}), threads, advance,
                  [&](auto* row, auto* work, auto* to) { data.respond(row, work, to); });
}

void make_posterior(NetworkPosterior* self, const NetworkLikelihood& data,
                    const std::vector<Scalar>& slots, const std::vector<bool>& bounded,
                    const std::vector<std::pair<Rank, Rank>>& ordered) {
  require(slots.size() == data.value_count, "each value of a row needs a prior");
  Places free;
  for (std::size_t i = 0; i < slots.size(); ++i)
    if (!slots[i].fixed()) free.push_back(i);
  require(!free.empty() && bounded.size() == free.size(),
          "one value must be free, and each that is must be called bounded or not");
  for (const auto& pair : ordered)
    for (const auto& [above, below, exponent] : {pair.first, pair.second})
      for (const Places& places : {above, below, exponent})
        for (const std::size_t place : places)
          require(place < slots.size(), "a rank must be of values in the row");
  new (self) NetworkPosterior{data, slots, free, bounded, ordered};
}

nb::tuple climb_from(const NetworkPosterior& posterior, Input<2> starts, Input<1> scales, int steps,
                     int threads, const nb::callable& advance) {
  const std::size_t count = starts.shape(0), size = posterior.free.size();
  require(starts.shape(1) == size && scales.size() == size && steps >= 0,
          "starts must be [start, free value], with a scale for each");
  const auto sds = finite(scales, "the scales must be finite");
  Output lines = allocate({count, size}), densities = allocate({count});
  Output curvatures = allocate({count, size, size});
  std::copy_n(starts.data(), starts.size(), lines.data());
  run_released(static_cast<int>(count), threads, advance, [&](int i, Ticker& ticker) {
    densities.data()[i] = climb(posterior, sds, steps, lines.data() + i * size,
                                curvatures.data() + i * size * size, ticker);
    ticker.tick();
  });
  return nb::make_tuple(lines, densities, curvatures);
}

void check_parts(const NetworkPosterior& posterior, const std::vector<SizedPart>& parts) {
  const auto* spectrum = dynamic_cast<const SpectrumLikelihood*>(&posterior.likelihood);
  std::size_t least = 0;
  for (const auto& [part, logs] : parts) {
    require(spectrum && part >= least && part < spectrum->parts() && !logs.empty(),
            "solved parts must be a spectrum's, in order, each with a value");
    least = part + 1;
    for (const auto& [at, power] : logs)
      require(at < posterior.free.size() && !posterior.bounded[at] && std::abs(power) == 1,
              "a solved value must be free and on its link, with a power of 1 or -1");
  }
}

Output walk(const NetworkPosterior& posterior, const std::vector<CurvedComponent>& mixture,
            const std::vector<bool>& solved, const std::vector<SizedPart>& parts, Input<2> starts,
            const std::vector<Seed>& seeds, int draws, int thin, int threads,
            const nb::callable& advance) {
  check_parts(posterior, parts);
  require(solved.size() == mixture.size(), "each component must be called solved or not");
  const Proposal proposal{mixture, solved, parts};
  const std::size_t size = posterior.free.size(), chains = seeds.size();
  require(!mixture.empty() && starts.shape(0) == chains && starts.shape(1) == size,
          "there must be a component, and starts must be [chain, free value]");
  for (const CurvedComponent& component : mixture)
    require(component.size() == size, "each component must be of the free values");
  require(draws >= 1 && thin >= 1, "draws and thin must be at least 1");
  const auto from = finite(starts, "the starts must be finite");
  const std::size_t width = 2 * size + 3;
  Output result = allocate({chains, static_cast<std::size_t>(draws), width});
  run_released(static_cast<int>(chains), threads, advance, [&](int c, Ticker& ticker) {
    Random random(seeds[c]);
    crank_nicolson_walk(posterior, proposal,
                        {from.begin() + c * size, from.begin() + (c + 1) * size}, draws, thin,
                        random, result.data() + width * c * draws, ticker);
  });
  return result;
}

}  // namespace

void bind_network(nb::module_& module) {
  nb::class_<Network>(module, "Network")
      .def(
          "__init__",
          [](Network* self, const Program& program, Input<1> modulus, Input<1> angle) {
            new (self) Network(program, finite(modulus, kFinite), finite(angle, kFinite));
          },
          "program"_a, "modulus"_a, "angle"_a);

  nb::class_<NetworkLikelihood>(module, "NetworkLikelihood")
      .def("log_likelihood", &log_likelihood, "rows"_a, "threads"_a, "advance"_a);

  nb::class_<SpectrumLikelihood, NetworkLikelihood>(module, "SpectrumLikelihood")
      .def(
          "__init__",
          [](SpectrumLikelihood* self, const Network& network, Input<1> real, Input<1> imaginary,
             bool student_t) {
            new (self) SpectrumLikelihood(network, finite(real, kFinite),
                                          finite(imaginary, kFinite), student_t);
          },
          "network"_a, "real"_a, "imaginary"_a, "student_t"_a);

  nb::class_<DriveLikelihood, NetworkLikelihood>(module, "DriveLikelihood")
      .def(
          "__init__",
          [](DriveLikelihood* self, const Network& network, Input<2> projection, Input<2> kept,
             Input<2> gained, Input<1> steps, const std::vector<int>& step_kind, Input<1> current,
             Input<1> voltage, Input<2> columns) {
            new (self) DriveLikelihood(
                network, {lined(projection), lined(kept), lined(gained), lined(steps), step_kind},
                finite(current, kFinite), finite(voltage, kFinite), finite(columns, kFinite));
          },
          "network"_a, "projection"_a, "kept"_a, "gained"_a, "steps"_a, "step_kind"_a, "current"_a,
          "voltage"_a, "columns"_a)
      .def("surprises", &surprises, "rows"_a, "threads"_a, "advance"_a)
      .def("respond", &respond, "rows"_a, "threads"_a, "advance"_a);

  nb::class_<CurvedComponent>(module, "CurvedComponent")
      .def(
          "__init__",
          [](CurvedComponent* self, double weight, Input<1> mean, Input<2> to_axes,
             Input<2> from_axes, double log_volume, const std::vector<CurvedComponent::Term>& terms,
             Input<2> coefficients) {
            const char* message = "a component must be finite";
            new (self) CurvedComponent(weight, finite(mean, message), finite(to_axes, message),
                                       finite(from_axes, message), log_volume, terms,
                                       finite(coefficients, message));
          },
          "weight"_a, "mean"_a, "to_axes"_a, "from_axes"_a, "log_volume"_a, "terms"_a,
          "coefficients"_a);

  nb::class_<NetworkPosterior>(module, "NetworkPosterior")
      .def("__init__", &make_posterior, "likelihood"_a, "slots"_a, "bounded"_a, "ordered"_a,
           nb::keep_alive<1, 2>())
      .def("climb", &climb_from, "starts"_a, "scales"_a, "steps"_a, "threads"_a, "advance"_a)
      .def("walk", &walk, "mixture"_a, "solved"_a, "parts"_a, "starts"_a, "seeds"_a, "draws"_a,
           "thin"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
