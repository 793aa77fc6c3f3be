// The kernels of the regeneration model. The stub file documents each function.
#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "regeneration/ecm.hpp"
#include "regeneration/first_passage.hpp"
#include "shared/python_bridge.hpp"

namespace stanbat {
namespace {

using namespace nb::literals;
using Seven = std::array<double, 7>;
constexpr std::size_t kBlock = 256;  // draws that share a random stream

Regeneration unchecked(const double* x) { return {x[0], x[1], x[2], x[3], x[4], x[5], x[6]}; }

Regeneration parameters(const double* x) {
  require(std::all_of(x, x + 7, [](double value) { return std::isfinite(value); }),
          "parameters must be finite");
  const Regeneration p = unchecked(x);
  require(p.diffusion > 0 && p.decay > 0 && p.recovery_sd >= 0 && p.shift_sd >= 0,
          "diffusion and decay must be positive, and sds not negative");
  return p;
}

std::vector<Regeneration> each_row(Input<2> rows) {
  require(rows.shape(1) == 7, "each row must have 7 parameters");
  std::vector<Regeneration> result;
  for (std::size_t i = 0; i < rows.shape(0); ++i) result.push_back(parameters(rows.data() + 7 * i));
  return result;
}

// `write(table, parameters, place)` fills one row of the result. Equal decays in a row share their
// sums.
template <class Write>
Output for_rows(const Phases& phases, Input<2> rows, Output result, std::size_t width,
                Write write) {
  const auto all = each_row(rows);
  Phases::Table table;
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (i == 0 || all[i].decay != all[i - 1].decay) phases.sum(all[i].decay, table);
    write(table, all[i], result.data() + i * width);
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
  }
  return result;
}

Output in_means(const Phases& phases, Input<2> rows) {
  return for_rows(phases, rows, allocate({rows.shape(0), 17}), 17,
                  [&](const auto& table, const auto& p, double* to) {
                    const Phases::Quadratic form = phases.in_means(table, p);
                    for (int i = 0; i < 16; ++i) to[i] = form.gram.either(i / 4, i % 4);
                    to[16] = form.constant;
                  });
}

Output amounts(const Phases& phases, Input<2> rows) {
  const std::size_t count = phases.count();
  return for_rows(phases, rows, allocate({rows.shape(0), count, 5}), 5 * count,
                  [](const auto& table, const auto& p, double* to) {
                    for (const Phases::Sums& sums : table) {
                      const Phases::Amounts a = Phases::amounts(sums, p);
                      for (const double x : {a.recovery, a.shift, a.recovery_variance,
                                             a.shift_variance, a.covariance})
                        *to++ = x;
                    }
                  });
}

std::vector<std::pair<Output, bool>> run_ecm(const Phases& phases, Input<2> starts,
                                             const Seven& lowest, const Seven& highest,
                                             int iterations, double tolerance, int threads,
                                             const nb::callable& advance) {
  for (int k = 0; k < 7; ++k)
    require(lowest[k] <= highest[k], "the lowest values must not pass the highest");
  const EcmSettings settings{unchecked(lowest.data()), unchecked(highest.data()), iterations,
                             tolerance};
  require(settings.lowest.diffusion > 0 && settings.lowest.decay > 0,
          "diffusion and decay must stay positive");
  const auto from = each_row(starts);
  std::vector<EcmRun> runs(from.size());
  run_released(static_cast<int>(from.size()), threads, advance,
               [&](int i, Ticker& ticker) { runs[i] = ecm(phases, from[i], settings, ticker); });
  std::vector<std::pair<Output, bool>> result;
  for (const EcmRun& run : runs) {
    result.emplace_back(allocate({run.history.size(), 8}), run.converged);
    double* to = result.back().first.data();
    for (const auto& [p, value] : run.history)
      for (const double x : {p.drift, p.diffusion, p.decay, p.recovery_mean, p.recovery_sd,
                             p.shift_mean, p.shift_sd, value})
        *to++ = x;
  }
  return result;
}

void require_schedule(const double* rests, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i)
    require(rests[i] > (i ? rests[i - 1] : 0) || rests[i] == HUGE_VAL,
            "rests must be in the future, and in order");
}

std::array<std::vector<double>, 3> distribution(const Seven& values, double margin,
                                                double transient_mean, double transient_sd,
                                                Input<1> rests, Input<1> times,
                                                const nb::callable& advance) {
  const Regeneration p = parameters(values.data());
  const auto schedule = finite(rests, "rests must be finite"),
             at = finite(times, "times must be finite");
  require_schedule(schedule.data(), schedule.size());
  require(!at.empty() && std::is_sorted(at.begin(), at.end()), "times must be in order");
  require(margin > 0 && transient_sd >= 0 && std::isfinite(margin + transient_mean + transient_sd),
          "the margin must be positive, and the transient finite");
  Passage found;
  run_released(1, 1, advance, [&](int, Ticker& ticker) {
    found = passage_distribution(p, margin, transient_mean, transient_sd, schedule, at, ticker);
  });
  return {found.distribution, found.density, found.by_jump};
}

Output draws(Input<2> rows, double margin, Input<1> transients, Input<2> rests, double horizon,
             std::size_t repeats, const Seed& seed, int threads, const nb::callable& advance) {
  const auto all = each_row(rows);
  const auto transient = finite(transients, "transients must be finite");
  const std::vector<double> schedules(rests.data(), rests.data() + rests.size());
  const std::size_t count = all.size(), width = rests.shape(1),
                    stride = rests.shape(0) == 1 ? 0 : width;
  require(transient.size() == count && (rests.shape(0) == 1 || rests.shape(0) == count),
          "each row needs a transient and a schedule");
  require(margin > 0 && horizon > 0 && std::isfinite(margin + horizon),
          "the margin and the horizon must be positive");
  for (std::size_t i = 0; i < rests.shape(0); ++i)
    require_schedule(schedules.data() + i * width, width);
  Output result = allocate({repeats, count});
  run_released(static_cast<int>((count + kBlock - 1) / kBlock), threads, advance,
               [&](int block, Ticker& ticker) {
                 Random random({seed[0], seed[1], seed[2], seed[3] + block});
                 for (std::size_t i = block * kBlock; i < std::min((block + 1) * kBlock, count);
                      ++i, ticker.tick())
                   for (std::size_t r = 0; r < repeats; ++r)
                     result.data()[r * count + i] =
                         draw_passage(all[i], margin, transient[i], schedules.data() + i * stride,
                                      width, horizon, random, ticker);
               });
  return result;
}

}  // namespace

void bind_regeneration(nb::module_& module) {
  nb::class_<Phases>(module, "Phases")
      .def(
          "__init__",
          [](Phases* self, Input<1> step, Input<1> change, Input<1> age) {
            const char* message = "increments must be finite";
            new (self) Phases(finite(step, message), finite(change, message), finite(age, message));
          },
          "step"_a, "change"_a, "age"_a)
      .def("in_means", &in_means, "rows"_a)
      .def("amounts", &amounts, "rows"_a);
  module.def("ecm", &run_ecm, "phases"_a, "starts"_a, "lowest"_a, "highest"_a, "iterations"_a,
             "tolerance"_a, "threads"_a, "advance"_a);
  module.def("passage_distribution", &distribution, "values"_a, "margin"_a, "transient_mean"_a,
             "transient_sd"_a, "rests"_a, "times"_a, "advance"_a);
  module.def("passage_draws", &draws, "rows"_a, "margin"_a, "transients"_a, "rests"_a, "horizon"_a,
             "repeats"_a, "seed"_a, "threads"_a, "advance"_a);
}

}  // namespace stanbat
