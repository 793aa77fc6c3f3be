#include "circuit/amplitudes.hpp"

#include <algorithm>
#include <cmath>

#include "circuit/long_sums.hpp"
#include "shared/sums.hpp"

namespace stanbat {

Amplitudes::Amplitudes(const SpectrumLikelihood& data, const std::vector<SizedPart>& parts)
    : data_(data),
      parts_(parts),
      width_(data.width()),
      columns_(parts.size() * width_),
      rest_(width_),
      work_(data.work_size),
      root_(parts.size() * parts.size()),
      pull_(parts.size()),
      sizes_(parts.size()) {}

void Amplitudes::shapes_of(const std::vector<double>& solved, std::vector<double>& place) const {
  place = solved;
  for (const SizedPart& part : parts_) place[part.second[0].first] = 0;
}

void Amplitudes::fit(const double* values) {
  const std::size_t count = parts_.size();
  data_.measured(rest_.data());
  for (std::size_t part = 0, next = 0; part < data_.parts(); ++part) {
    if (next < count && parts_[next].first == part) {
      data_.part(values, part, work_.data(), &columns_[next++ * width_]);
    } else {
      const double less = -1;
      data_.part(values, part, work_.data(), &work_[work_.size() - width_]);
      add_rows(rest_.data(), &work_[work_.size() - width_], &less, 1, width_);
    }
  }
  const double sd = data_.noise(values), precision = 1 / (sd * sd);
  for (std::size_t i = 0; i < count; ++i) {
    const double* column = &columns_[i * width_];
    double* row = &root_[i * count];
    for (std::size_t j = 0; j <= i; ++j) {
      const double left =
          precision * inner(column, &columns_[j * width_], width_) - dot(row, &root_[j * count], j);
      row[j] = j < i ? left / root_[j * count + j] : std::sqrt(left);
    }
    pull_[i] =
        (precision * inner(column, rest_.data(), width_) - dot(row, pull_.data(), i)) / row[i];
  }
}

double Amplitudes::log_jacobian() const {
  LogProduct volume;
  for (std::size_t i = 0; i < parts_.size(); ++i)
    volume.times(root_[i * parts_.size() + i] * sizes_[i]);
  return volume.value();
}

double Amplitudes::to_place(const std::vector<double>& solved, std::vector<double>& place) {
  const std::size_t count = parts_.size();
  for (std::size_t i = count; i-- > 0;) {
    double left = solved[parts_[i].second[0].first] + pull_[i];
    for (std::size_t j = i + 1; j < count; ++j) left -= root_[j * count + i] * sizes_[j];
    sizes_[i] = left / root_[i * count + i];
    if (!(sizes_[i] > 0)) return std::nan("");
    const double shift = std::log(sizes_[i]);
    for (const auto& [at, power] : parts_[i].second) place[at] += power * shift;
  }
  return log_jacobian();
}

double Amplitudes::to_solved(const std::vector<double>& place, std::vector<double>& solved) {
  const std::size_t count = parts_.size();
  solved = place;
  std::fill(sizes_.begin(), sizes_.end(), 1.0);
  for (std::size_t i = 0; i < count; ++i) {
    const auto [first, sign] = parts_[i].second[0];
    for (const auto& [at, power] : parts_[i].second) solved[at] -= power * sign * place[first];
    solved[first] = -pull_[i];
    for (std::size_t j = i; j < count; ++j) solved[first] += root_[j * count + i];
  }
  return log_jacobian();
}

double Amplitudes::log_likelihood(const double* values) {
  for (double& size : sizes_) size = -size;
  add_rows(rest_.data(), columns_.data(), sizes_.data(), parts_.size(), width_);
  return data_.of_errors(values, rest_.data());
}

}  // namespace stanbat
