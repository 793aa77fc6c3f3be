// Learns, in warm-up, the directions in which the centred step leaves the population slow, and how
// often each is worth a move of its own.
#pragma once

#include <vector>

#include "shared/metropolis.hpp"

namespace stanbat {

struct Direction {
  std::vector<double> along;  // one posterior sd long
  double centered = 0;        // half the centred step's mean squared jump: 1 for independent draws
  double rate = 1;            // moves in a sweep
  Step step{1.5};
  double tried = 0, moved = 0;  // `moved` sums half the squared jumps
};

class Directions {
 public:
  // At first they are the axes, with these lengths. Those in `axes` stay beside the learnt ones,
  // for coordinates whose long tails a covariance describes badly.
  Directions(const std::vector<double>& lengths, std::vector<int> axes);

  // Takes in one centred step.
  void observe(const std::vector<double>& before, const std::vector<double>& after);
  // New directions from the steps since the last call.
  void turn();
  // The rates that give the slowest direction most progress for the work. `other_work` is the cost
  // of the rest of a sweep, in moves.
  void schedule(double other_work);

  std::vector<Direction> all;

 private:
  std::vector<int> axes_;
  int count_ = 0;
  std::vector<double> origin_, sum_, products_, jumps_;
};

}  // namespace stanbat
