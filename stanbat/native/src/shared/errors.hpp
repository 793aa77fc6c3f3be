// The two ways in which a kernel fails. Both reach Python as exceptions.
#pragma once

#include <stdexcept>

namespace stanbat {

// The arithmetic broke down on valid input.
struct NumericalError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// For input that breaks a kernel's contract; a ValueError in Python.
inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

}  // namespace stanbat
