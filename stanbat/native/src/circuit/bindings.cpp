// The kernels of the circuit model. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "circuit/mixture_metropolis.hpp"
#include "circuit/particle_filter.hpp"
#include "shared/python_bridge.hpp"
#include "shared/scalar_prior.hpp"
#include "shared/small_cholesky.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;
constexpr const char* kFinite = "a record and its tables must be finite";

std::vector<Circuit> circuits(const Record& record, Input<2> rows) {
  require(rows.shape(1) == record.row_size(), "each row needs 6 values, and 3 for each branch");
  std::vector<Circuit> result;
  for (std::size_t i = 0; i < rows.shape(0); ++i)
    result.emplace_back(rows.data() + i * rows.shape(1), record.kinds);
  return result;
}

// `work(circuit, row, place, ticker)` fills a row of the result, or else it is NaN. One row of a
// few milliseconds is worked on the calling thread, since starting another would add much to that.
template <class Work>
Output for_each(const Record& record, Input<2> rows, Output result, int threads,
                const nb::callable& advance, Work work, double particles = 1) {
  const auto all = circuits(record, rows);
  const auto row = [&](int i, Ticker& ticker) {
    const std::size_t width = result.size() / all.size();
    double* place = result.data() + i * width;
    if (!all[i].valid() || !work(all[i], i, place, ticker)) std::fill_n(place, width, std::nan(""));
    ticker.tick();
  };
  if (all.size() == 1 && threads >= 1 && record.size() <= 4000 && record.size() * particles < 5e5) {
    Ticker ticker;
    row(0, ticker);
    advance(ticker.done.load());
  } else {
    run_released(static_cast<int>(all.size()), threads, advance, row);
  }
  return result;
}

Output log_likelihood(const Record& record, Input<2> rows, int threads,
                      const nb::callable& advance) {
  return for_each(record, rows, allocate({rows.shape(0)}), threads, advance,
                  [&](auto& circuit, int, double* to, Ticker& ticker) {
                    *to = record.log_likelihood(circuit, ticker);
                    return true;
                  });
}

Output surprises(const Record& record, Input<2> rows, int threads, const nb::callable& advance) {
  return for_each(record, rows, allocate({rows.shape(0), 2, record.size()}), threads, advance,
                  [&](auto& circuit, int, double* to, Ticker& ticker) {
                    return record.surprises(circuit, to, to + record.size(), ticker);
                  });
}

Output respond(const Record& record, Input<2> rows, const std::optional<std::vector<Seed>>& seeds,
               int threads, const nb::callable& advance) {
  require(!seeds || seeds->size() == rows.shape(0), "each row needs a seed");
  return for_each(record, rows, allocate({rows.shape(0), record.size()}), threads, advance,
                  [&](auto& circuit, int i, double* to, Ticker& ticker) {
                    std::vector<double> shocks(seeds ? record.kinds.size() * record.size() : 0);
                    if (seeds)
                      std::generate(
                          shocks.begin(), shocks.end(),
                          [random = Random((*seeds)[i])]() mutable { return random.normal(); });
                    return record.respond(circuit, seeds ? shocks.data() : nullptr, to, ticker);
                  });
}

Output estimates(const SteppedRecord& record, Input<2> rows, const FilterSettings& settings,
                 const std::vector<Seed>& seeds, int threads, const nb::callable& advance) {
  require(seeds.size() == rows.shape(0), "each row needs a seed");
  return for_each(
      record, rows, allocate({rows.shape(0)}), threads, advance,
      [&](auto& circuit, int i, double* to, Ticker& ticker) {
        Random random(seeds[i]);
        *to = particle_filter(record, circuit, settings, random, nullptr, ticker);
        return true;
      },
      settings.particles);
}

nb::tuple trace(const SteppedRecord& record, Input<2> rows, const FilterSettings& settings,
                const Seed& seed, const std::optional<std::pair<Input<3>, Input<2>>>& given,
                const nb::callable& advance) {
  const auto all = circuits(record, rows);
  require(all.size() == 1 && all[0].valid(), "there must be one row, of valid values");
  std::vector<double> normals, uniforms;
  if (given) {
    normals = finite(given->first, "normals must be finite");
    uniforms = finite(given->second, "uniforms must be finite");
    const std::size_t count = (record.size() - 1) * settings.particles;
    require(uniforms.size() == count && normals.size() == count * record.kinds.size(),
            "each step needs its numbers");
    for (const double u : uniforms) require(u > 0 && u < 1, "uniforms must lie between 0 and 1");
  }
  FilterTrace found;
  double estimate = 0;
  run_released(1, 1, advance, [&](int, Ticker& ticker) {
    Random random(seed);
    estimate = given ? particle_filter(record, all[0], settings, normals.data(), uniforms.data(),
                                       &found, ticker)
                     : particle_filter(record, all[0], settings, random, &found, ticker);
  });
  return nb::make_tuple(estimate, found.mean, found.sd, found.effective, found.stored_steps);
}

Output walk(const Record& record, const std::vector<Scalar>& slots,
            const std::vector<std::pair<std::size_t, std::size_t>>& ordered,
            const std::optional<FilterSettings>& filter, Input<1> weights, Input<2> means,
            Input<3> roots, Input<2> starts, const std::vector<Seed>& seeds, int warmup, int draws,
            int thin, double fresh_share, double acceptance, int threads,
            const nb::callable& advance) {
  const auto* stepped = dynamic_cast<const SteppedRecord*>(&record);
  const std::size_t size =
      std::count_if(slots.begin(), slots.end(), [](const Scalar& s) { return !s.fixed(); });
  const std::size_t chains = seeds.size(), parts = weights.shape(0);
  require(slots.size() == record.row_size() && size >= 1,
          "each value of a row needs a prior, and one must be free");
  require(!filter || stepped, "the particle filter needs equal steps");
  require(warmup >= 0 && draws >= 1 && thin >= 1, "draws and thin must be at least 1");
  require(starts.shape(0) == chains && starts.shape(1) == size,
          "starts must be [chain, free value]");
  require(parts >= 1 && means.size() == parts * size && roots.size() == parts * size * size,
          "each component needs a mean and a root");
  for (const auto& [a, b] : ordered)
    require(std::max(a, b) < record.kinds.size(), "an ordered pair must be of branches");
  const char* message = "the mixture and the starts must be finite";
  const Mixture mixture{size, finite(weights, message), finite(means, message),
                        finite(roots, message)};
  const auto from = finite(starts, message);

  Output result = allocate({chains, static_cast<std::size_t>(draws), size + 3});
  run_released(static_cast<int>(chains), threads, advance, [&](int c, Ticker& ticker) {
    Metropolis chain(seeds[c]);
    std::vector<double> row(slots.size());
    const auto log_density = [&](const std::vector<double>& line) {
      double prior = 0;
      for (std::size_t i = 0, next = 0; i < slots.size(); ++i) {
        const double at = slots[i].fixed() ? 0 : line[next++];
        row[i] = slots[i].from_line(at);
        prior += slots[i].log_density_on_line(at);
      }
      const Circuit circuit(row.data(), record.kinds);
      if (!circuit.valid() || !std::isfinite(prior)) return kNever;
      for (const auto& [a, b] : ordered)
        if (circuit.branches[a].rank() > circuit.branches[b].rank()) return kNever;
      return prior + (filter ? particle_filter(*stepped, circuit, *filter, chain, nullptr, ticker)
                             : record.log_likelihood(circuit, ticker));
    };
    mixture_walk(log_density, mixture, {from.begin() + c * size, from.begin() + (c + 1) * size},
                 {warmup, draws, thin, fresh_share, acceptance}, chain,
                 result.data() + (size + 3) * c * draws, ticker);
  });
  return result;
}

}  // namespace

void bind_circuit(nb::module_& module) {
  nb::class_<FilterSettings>(module, "FilterSettings")
      .def(
          "__init__",
          [](FilterSettings* self, int particles, bool optimal, bool systematic,
             double least_share) {
            require(particles >= 1, "there must be a particle");
            new (self) FilterSettings{particles, optimal, systematic, least_share};
          },
          "particles"_a, "optimal"_a, "systematic"_a, "least_share"_a);

  nb::class_<Record>(module, "Record")
      .def("log_likelihood", &log_likelihood, "rows"_a, "threads"_a, "advance"_a)
      .def("surprises", &surprises, "rows"_a, "threads"_a, "advance"_a)
      .def("respond", &respond, "rows"_a, "seeds"_a.none(), "threads"_a, "advance"_a);

  nb::class_<SteppedRecord, Record>(module, "SteppedRecord")
      .def(
          "__init__",
          [](SteppedRecord* self, const std::vector<int>& kinds, Input<1> current, Input<1> charge,
             Input<1> voltage, double step) {
            std::vector<BranchKind> known;
            for (const int kind : kinds) {
              require(kind >= 0 && kind <= 2, "a branch's kind must be 0, 1 or 2");
              known.push_back(static_cast<BranchKind>(kind));
            }
            new (self) SteppedRecord(known, finite(current, kFinite), finite(charge, kFinite),
                                     finite(voltage, kFinite), step);
          },
          "kinds"_a, "current"_a, "charge"_a, "voltage"_a, "step"_a)
      .def("estimates", &estimates, "rows"_a, "settings"_a, "seeds"_a, "threads"_a, "advance"_a)
      .def("trace", &trace, "rows"_a, "settings"_a, "seed"_a, "given"_a.none(), "advance"_a);

  nb::class_<ModalRecord, Record>(module, "ModalRecord")
      .def(
          "__init__",
          [](ModalRecord* self, const SteppedRecord& samples, Input<1> log_nodes,
             Input<2> projection, Input<2> kept, Input<2> gained, Input<1> noise_share,
             std::vector<int> step_kind) {
            new (self) ModalRecord(
                SteppedRecord(samples.kinds, samples.current, samples.charge, samples.voltage,
                              samples.step),
                {finite(log_nodes, kFinite), finite(projection, kFinite), finite(kept, kFinite),
                 finite(gained, kFinite), finite(noise_share, kFinite), step_kind});
          },
          "samples"_a, "log_nodes"_a, "projection"_a, "kept"_a, "gained"_a, "noise_share"_a,
          "step_kind"_a);

  module.def("circuit_walk", &walk, "record"_a, "slots"_a, "ordered"_a, "filter"_a.none(),
             "weights"_a, "means"_a, "roots"_a, "starts"_a, "seeds"_a, "warmup"_a, "draws"_a,
             "thin"_a, "fresh_share"_a, "acceptance"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
