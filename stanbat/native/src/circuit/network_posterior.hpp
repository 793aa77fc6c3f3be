// A nested circuit's posterior: the climb to a mode, and the walk that samples it.
#pragma once

#include <tuple>
#include <utility>
#include <vector>

#include "circuit/amplitudes.hpp"
#include "circuit/curved_component.hpp"
#include "circuit/network_likelihood.hpp"
#include "shared/chains.hpp"
#include "shared/random.hpp"
#include "shared/scalar_prior.hpp"

namespace stanbat {

// What orders alike parts: log(product of `above` / product of `below`) / product of `exponent`.
// Each is a list of places in a row.
using Places = std::vector<std::size_t>;
using Rank = std::tuple<Places, Places, Places>;

struct NetworkPosterior {
  const NetworkLikelihood& likelihood;
  std::vector<Scalar> slots;  // a row's priors
  Places free;
  std::vector<bool>
      bounded;  // for each free value: the walk takes it as it is, and not on its link
  std::vector<std::pair<Rank, Rank>> ordered;
};

// Fisher scoring with Levenberg's damping, from `line` and into it. It heeds no order. `scales` are
// the priors' sds on the links. Writes the curvature in those units, and gives the log density.
double climb(const NetworkPosterior& posterior, const std::vector<double>& scales, int steps,
             double* line, double* curvature, Ticker& ticker);

// A component is of the walk's own coordinates or, if marked, of those that solve for `parts`.
struct Proposal {
  std::vector<CurvedComponent> components;
  std::vector<bool> solved;
  std::vector<SizedPart> parts;
};

// Metropolis-Hastings, with proposals that would leave the mixture as it is: a fresh draw from it,
// or a Crank-Nicolson step of some length within a component that the point may have come from.
// Writes each draw's place, its solved coordinates, its log density, the share of its proposals
// that were accepted, and a component that it may have come from.
void crank_nicolson_walk(const NetworkPosterior& posterior, const Proposal& proposal,
                         const std::vector<double>& start, int draws, int thin, Random& random,
                         double* output, Ticker& ticker);

}  // namespace stanbat
