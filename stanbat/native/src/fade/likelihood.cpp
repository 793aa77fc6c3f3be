#include "fade/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "shared/sums.hpp"

namespace stanbat {
namespace {

NoiseModel checked(NoiseModel noise) {
  require(noise.priors[kNoiseSd].has_value(), "the noise needs an sd");
  require(!(noise.priors[kDf] && noise.priors[kSkew]), "noise is either Student t or skew-normal");
  require(noise.floor >= 0 && std::isfinite(noise.floor), "the noise floor must not be negative");
  require(noise.cells() >= 1 && noise.first[0] == 0, "the first cell must begin at point 0");
  for (int j = 0; j < noise.cells(); ++j)
    require(noise.first[j + 1] > noise.first[j], "every cell needs a point");
  const auto points = static_cast<std::size_t>(noise.first.back());
  require(noise.share.size() == points && noise.gap.size() == points,
          "each point needs a share and a gap");
  for (std::size_t m = 0; m < points; ++m)
    require(noise.share[m] > 0 && noise.gap[m] >= 0,
            "shares must be positive, and gaps not negative");
  const auto cells = static_cast<std::size_t>(noise.cells());
  require(noise.spare_count.size() == cells && noise.spare_squares.size() == cells,
          "each cell needs a spare count and sum of squares");
  for (const auto& spare : {noise.spare_count, noise.spare_squares})
    for (const double value : spare)
      require(noise.sufficient() ? value >= 0 : value == 0,
              "spare readings need independent normal noise, and cannot be negative");
  return noise;
}

class FadeLikelihood : public Likelihood {
 public:
  FadeLikelihood(const FadeObservations& data, const double* values)
      : data_(data),
        model_(data.noise),
        noise_(model_, values),
        machine_(data.formula, data.most_points),
        white_(static_cast<std::size_t>(kRoom) * data.most_points),
        evidence_(model_.sufficient() ? model_.cells() : model_.share.size()),
        old_precision_(model_.cells()),
        kept_(model_.sufficient() ? 0 : (data.linear + 1) * model_.share.size()) {}

  void gram(int cell, const Vector& theta, Triangle& result) override {
    products(cell, evaluate(cell, theta), data_.linear + 1, true, result);
  }

  Triangle linearise(int cell, const Vector& theta, const Vector& nudge) override {
    const std::size_t points = model_.points(cell);
    std::vector<double> slopes(data_.size * points), below(points);
    Columns columns{};
    for (int k = 0; k < data_.size; ++k) {
      double* slope = &slopes[k * points];
      Vector moved = theta;
      moved[k] = theta[k] - nudge[k];
      depart(cell, evaluate(cell, moved), moved, below.data());
      moved[k] = theta[k] + nudge[k];
      depart(cell, evaluate(cell, moved), moved, slope);
      for (std::size_t m = 0; m < points; ++m) slope[m] = (below[m] - slope[m]) / (2 * nudge[k]);
      columns[k] = slope;
    }
    depart(cell, evaluate(cell, theta), theta, below.data());
    columns[data_.size] = below.data();
    Triangle result;
    products(cell, columns, data_.size + 1, false, result);
    return result;
  }

  double precision(int cell) const override { return noise_.precision(cell); }

  // The latents of other kinds of noise would have to move too.
  bool has_own_noise() const override {
    return model_.priors[kSpread] && !model_.priors[kDf] && !model_.priors[kSkew];
  }
  double own_noise(int cell) const override { return noise_.log_factor(cell); }
  double set_own_noise(int cell, double log_factor) override {
    return has_own_noise() ? noise_.set_log_factor(cell, log_factor) : 0;
  }

  void update_noise(const std::vector<Vector>& theta, std::vector<Triangle>& grams,
                    Metropolis& chain) override {
    const int linear = data_.linear;
    if (model_.sufficient()) {
      for (int j = 0; j < model_.cells(); ++j) {
        old_precision_[j] = precision(j);
        evidence_[j] = squares(linear, grams[j], theta[j]) / precision(j) + model_.spare_squares[j];
      }
      noise_.update(evidence_, chain);
      for (int j = 0; j < model_.cells(); ++j)
        rescale(linear, grams[j], precision(j) / old_precision_[j]);
      return;
    }
    for (int j = 0; j < model_.cells(); ++j) {
      const Columns columns = evaluate(j, theta[j]);
      depart(j, columns, theta[j], &evidence_[model_.first[j]]);
      for (int c = 0; c <= linear; ++c) std::copy_n(columns[c], model_.points(j), kept(j, c));
    }
    noise_.update(evidence_, chain);
    for (int j = 0; j < model_.cells(); ++j) {
      Columns columns{};
      for (int c = 0; c <= linear; ++c) columns[c] = kept(j, c);
      products(j, columns, linear + 1, true, grams[j]);
    }
  }

  void record_noise(double* values) const override { noise_.record(values); }

 private:
  using Columns = std::array<const double*, kRoom>;

  double* kept(int cell, int column) {
    return &kept_[column * model_.share.size() + model_.first[cell]];
  }

  // The basis functions and the response, which last until the next call.
  Columns evaluate(int cell, const Vector& theta) {
    machine_.run(&data_.columns[model_.first[cell]], model_.first.back(), model_.points(cell),
                 theta.data());
    Columns columns{};
    for (int c = 0; c <= data_.linear; ++c) columns[c] = machine_[data_.outputs[c]];
    return columns;
  }

  void depart(int cell, const Columns& columns, const Vector& theta, double* departure) const {
    const int points = model_.points(cell);
    std::copy_n(columns[data_.linear], points, departure);
    for (int c = 0; c < data_.linear; ++c)
      for (int m = 0; m < points; ++m) departure[m] -= theta[c] * columns[c][m];
  }

  void products(int cell, const Columns& columns, int count, bool shifted, Triangle& result) {
    const std::size_t points = model_.points(cell);
    noise_.whiten(cell, columns.data(), count, shifted, white_.data());
    for (int a = 0; a < count; ++a)
      for (int b = 0; b <= a; ++b)
        result(a, b) = dot(&white_[a * points], &white_[b * points], points);
  }

  const FadeObservations& data_;
  const NoiseModel& model_;
  Noise noise_;
  Formula::Machine machine_;
  std::vector<double> white_, evidence_, old_precision_, kept_;
};

}  // namespace

FadeObservations::FadeObservations(std::vector<double> data,
                                   const std::vector<Formula::Line>& lines,
                                   std::vector<double> constants, std::vector<int> results,
                                   int parameters, NoiseModel noise_model)
    : noise(checked(std::move(noise_model))),
      columns(std::move(data)),
      formula(lines, std::move(constants), static_cast<int>(columns.size() / noise.share.size()),
              parameters),
      outputs(std::move(results)) {
  groups = noise.cells();
  size = parameters;
  linear = static_cast<int>(outputs.size()) - 1;
  noise_size = noise.values();
  require(columns.size() % noise.share.size() == 0, "each column needs a value for each point");
  require(linear >= 0 && linear <= size && size <= kMostParameters,
          "the formula has the wrong number of results");
  for (const int index : outputs)
    require(index >= 0 && index < formula.registers() && formula.is_vector(index),
            "each result of the formula needs a value for each point");
  for (int k = 0; k < linear; ++k)
    require(!formula.reads(k), "the formula must not read a linear parameter");
  for (int j = 0; j < groups; ++j) most_points = std::max(most_points, noise.points(j));
  columns.resize(columns.size() + Formula::kLanes);
}

std::unique_ptr<Likelihood> FadeObservations::start(const double* values) const {
  return std::make_unique<FadeLikelihood>(*this, values);
}

}  // namespace stanbat
