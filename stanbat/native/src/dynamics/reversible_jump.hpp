// Reversible jumps between the subsets of a regression's terms (Champneys and Rogers, algorithm 1).
//
// A sweep offers to flip each term, with the coefficients integrated out, and then tries swaps.
// The coefficients are drawn next, and the noise variance given them. Hotter copies of the chain,
// if there are any, follow powers of the density of the subset and the log variance, and trade
// places.
#pragma once

#include <vector>

#include "dynamics/subset_evidence.hpp"
#include "shared/chains.hpp"
#include "shared/random.hpp"

namespace stanbat {

struct JumpTarget {
  const Regression& regression;
  double rows;
  std::vector<double> log_odds;  // of each term; infinity forces it in
  std::vector<double> by_size;   // the log prior of one subset of each size, beside those odds
  double shape, scale;           // of the variance's inverse gamma prior
  double fixed_variance;         // or 0
};

struct JumpSettings {
  int warmup, draws, thin, temperatures;
  bool swaps;
};

// After a draw's coefficients, which are 0 outside the subset: the variance, the log density, and
// the shares of moves and of trades that were accepted since the draw before.
constexpr int kJumpExtras = 4;

// `start` lists the first subset, to which the forced terms are added.
void run_jumps(const JumpTarget& target, const JumpSettings& settings, std::vector<int> start,
               const Seed& seed, double* output, Ticker& ticker);

}  // namespace stanbat
