#include "discharge/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace stanbat {
namespace {

constexpr int kLinear = 4, kDuration = 4, kKnot = 5;  // places in theta
constexpr int kWeighted = 7, kSquares = 11;           // places in Sums
// The terms of the cubic, as coefficients of powers of s.
constexpr double kCubic[4][4] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, -1, 1, 0}, {0, 0.5, -1.5, 1}};

void add_sample(std::array<double, 12>& sums, double x, double voltage) {
  double power = 1;
  for (int k = 0; k <= 6; ++k, power *= x) {
    sums[k] += power;
    if (k <= 3) sums[kWeighted + k] += voltage * power;
  }
  sums[kSquares] += voltage * voltage;
}

// Sums of x^k become sums of (x + by)^k, for k up to `degree`.
void shift(double* sums, int degree, double by) {
  for (int pass = 1; pass <= degree; ++pass)
    for (int k = degree; k >= pass; --k) sums[k] += by * sums[k - 1];
}

class DischargeLikelihood : public Likelihood {
 public:
  DischargeLikelihood(const DischargeObservations& data, double sd)
      : data_(data), sd_(data.noise.fixed() ? data.noise.from_line(0) : sd) {
    require(std::isfinite(data.noise.log_density(sd_)), "the noise starts outside its prior");
  }

  void gram(int curve, const Vector& theta, Triangle& result) override {
    data_.gram(curve, theta, result);
    rescale(kLinear, result, precision(curve));
  }

  Triangle linearise(int curve, const Vector& theta, const Vector& nudge) override {
    const auto rate = [&](const Scalar& link, int k) {
      return (link.from_line(theta[k] + nudge[k]) - link.from_line(theta[k] - nudge[k])) /
             (2 * nudge[k]);
    };
    const double duration = data_.duration.from_line(theta[kDuration]),
                 knot = data_.knot.from_line(theta[kKnot]);
    const double stretch = rate(data_.duration, kDuration) / duration,
                 slide = rate(data_.knot, kKnot);
    Triangle result;
    for (int m = data_.first[curve]; m < data_.first[curve + 1]; ++m) {
      const double s = data_.time[m] / duration, arch = s * (s - 1);
      const double past = std::max(s - knot, 0.0) / (1 - knot), g = past * past * past;
      const double plunge = (data_.end - theta[0] - theta[1]) * 3 * past * past / (1 - knot);
      const double fall = theta[1] + theta[2] * (2 * s - 1) + theta[3] * (3 * arch + 0.5) + plunge;
      double row[] = {1 - g,
                      s - g,
                      arch,
                      arch * (s - 0.5),
                      -fall * s * stretch,
                      plunge * (past - 1) * slide,
                      data_.voltage[m] - data_.end * g};
      for (int a = 0; a < kLinear; ++a) row[data_.size] -= theta[a] * row[a];
      for (int a = 0; a <= data_.size; ++a)
        for (int b = 0; b <= a; ++b) result(a, b) += row[a] * row[b];
    }
    rescale(data_.size, result, precision(curve));
    return result;
  }

  double precision(int) const override { return 1 / (sd_ * sd_ + data_.floor * data_.floor); }

  void update_noise(const std::vector<Vector>& theta, std::vector<Triangle>& grams,
                    Metropolis& chain) override {
    const double before = precision(0);
    double sum = 0;
    for (int j = 0; j < data_.groups; ++j) sum += squares(kLinear, grams[j], theta[j]) / before;
    sd_ = draw_noise_sd(data_.noise, sd_, data_.floor, sum, data_.first.back(), step_, chain);
    for (Triangle& gram : grams) rescale(kLinear, gram, precision(0) / before);
  }

  void record_noise(double* values) const override { *values = sd_; }

 private:
  const DischargeObservations& data_;
  double sd_;
  Step step_{0.01};
};

}  // namespace

DischargeObservations::DischargeObservations(std::vector<int> begins, std::vector<double> times,
                                             std::vector<double> voltages, double end_voltage,
                                             Scalar duration_link, Scalar knot_link,
                                             Scalar noise_prior, double noise_floor)
    : first(std::move(begins)),
      time(std::move(times)),
      voltage(std::move(voltages)),
      end(end_voltage),
      duration(std::move(duration_link)),
      knot(std::move(knot_link)),
      noise(std::move(noise_prior)),
      floor(noise_floor) {
  groups = static_cast<int>(first.size()) - 1;
  size = kLinear + 2;
  linear = kLinear;
  noise_size = 1;
  require(groups >= 1 && first[0] == 0, "the first curve must begin at sample 0");
  require(static_cast<std::size_t>(first.back()) == time.size() && time.size() == voltage.size(),
          "each sample needs a time and a voltage");
  require(!duration.fixed() && !knot.fixed(), "a link must be that of a free number");
  require(std::isfinite(end), "the end voltage must be finite");
  require(floor >= 0 && std::isfinite(floor), "the noise floor must not be negative");
  for (int j = 0; j < groups; ++j) require(first[j + 1] > first[j], "every curve needs a sample");
  whole_.resize(groups);
  later_.resize(time.size());
  for (int j = 0; j < groups; ++j) {
    const int last = first[j + 1] - 1;
    require(std::is_sorted(&time[first[j]], &time[last] + 1), "a curve's times must be in order");
    Sums sums{};
    for (int m = last; m >= first[j]; --m) {
      add_sample(whole_[j], time[m], voltage[m]);
      add_sample(sums, time[m] - time[last], voltage[m]);
      later_[m] = sums;
    }
  }
}

void DischargeObservations::gram(int curve, const Vector& theta, Triangle& result) const {
  const double length = duration.from_line(theta[kDuration]), share = knot.from_line(theta[kKnot]);
  const auto stop = time.begin() + first[curve + 1];
  const auto after = std::upper_bound(time.begin() + first[curve], stop, share * length);
  Sums all = whole_[curve], past = after == stop ? Sums{} : later_[after - time.begin()];
  shift(&past[0], 6, stop[-1] - share * length);
  shift(&past[kWeighted], 3, stop[-1] - share * length);
  const double per_length = 1 / length, to_g = 1 / ((1 - share) * (1 - share) * (1 - share));
  double scale = 1;
  for (int k = 0; k <= 6; ++k, scale *= per_length) {
    all[k] *= scale;
    past[k] *= scale * to_g;
    if (k <= 3) all[kWeighted + k] *= scale;
    if (k == 3) past[kWeighted + k] *= scale * to_g;
  }
  const double g_squared = past[6] * to_g;
  shift(&past[3], 3, share);  // now the sums of g times s^0 to s^3

  // First for the cubic's terms and the voltage as they are, and then with their parts of g taken
  // out.
  double with_g[kLinear + 1] = {0, 0, 0, 0, past[kWeighted + 3]};
  for (int a = 0; a < kLinear; ++a) {
    double with_power[kLinear] = {};
    result(kLinear, a) = 0;
    for (int k = 0; k <= a; ++k) {
      for (int l = 0; l <= a; ++l) with_power[l] += kCubic[a][k] * all[k + l];
      with_g[a] += kCubic[a][k] * past[k + 3];
      result(kLinear, a) += kCubic[a][k] * all[kWeighted + k];
    }
    for (int b = 0; b <= a; ++b) {
      result(a, b) = 0;
      for (int l = 0; l <= b; ++l) result(a, b) += kCubic[b][l] * with_power[l];
    }
  }
  result(kLinear, kLinear) = all[kSquares];
  const double part[] = {1, 1, 0, 0, end};
  for (int a = 0; a <= kLinear; ++a)
    for (int b = 0; b <= a; ++b)
      result(a, b) += part[a] * (part[b] * g_squared - with_g[b]) - part[b] * with_g[a];
}

std::unique_ptr<Likelihood> DischargeObservations::start(const double* values) const {
  return std::make_unique<DischargeLikelihood>(*this, *values);
}

}  // namespace stanbat
