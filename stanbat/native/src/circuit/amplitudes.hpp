// Coordinates for a spectrum in which the sizes of the parts in series are solved for.
//
// Given every part's shape, the impedance is linear in their sizes, so least squares gives those
// and their errors. A size then becomes its distance from that fit, in sds. This straightens the
// thin ridge along which overlapping arcs trade against each other.
#pragma once

#include <utility>
#include <vector>

#include "circuit/network_likelihood.hpp"

namespace stanbat {

// A part in series: its number, and the coordinates that are logs of its values, each with the
// power (1 or -1) by which it follows the part's size. The first of them gives way to the distance.
using SizedPart = std::pair<std::size_t, std::vector<std::pair<std::size_t, double>>>;

class Amplitudes {
 public:
  Amplitudes(const SpectrumLikelihood& data, const std::vector<SizedPart>& parts);

  // A place with the shapes of these solved coordinates, and any sizes.
  void shapes_of(const std::vector<double>& solved, std::vector<double>& place) const;
  // Works out each part at these values. It comes before either of the next two.
  void fit(const double* values);
  // Each gives the log of the Jacobian from place to solved, which is not finite if there is none.
  double to_place(const std::vector<double>& solved, std::vector<double>& place);
  double to_solved(const std::vector<double>& place, std::vector<double>& solved);
  // With the sizes of the last of those.
  double log_likelihood(const double* values);

 private:
  double log_jacobian() const;

  const SpectrumLikelihood& data_;
  const std::vector<SizedPart>& parts_;
  std::size_t width_;
  Lined columns_, rest_, work_, root_, pull_, sizes_;
};

}  // namespace stanbat
