#include "fade/curve_bytecode.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "shared/errors.hpp"
#include "shared/simd.hpp"
#include "shared/vector_exp.hpp"

namespace stanbat {
namespace {

constexpr int kLanes = Formula::kLanes;

int padded(int points) { return (points + kLanes - 1) / kLanes * kLanes; }

struct Operand {
  const double* values;
  bool vector;
};

template <class Function>
STANBAT_INLINE void each(double* __restrict result, int n, Function function) {
  for (int i = 0; i < n; i += kLanes) {
    STANBAT_SIMD
    for (int lane = 0; lane < kLanes; ++lane) result[i + lane] = function(i + lane);
  }
}

template <class Function>
STANBAT_INLINE void combine(double* result, Operand a, Operand b, int n, Function function) {
  const double *x = a.values, *y = b.values;
  const double x0 = *x, y0 = *y;
  if (a.vector && b.vector) {
    each(result, n, [=](int i) { return function(x[i], y[i]); });
  } else if (a.vector) {
    each(result, n, [=](int i) { return function(x[i], y0); });
  } else if (b.vector) {
    each(result, n, [=](int i) { return function(x0, y[i]); });
  } else {
    *result = function(x0, y0);
  }
}

}  // namespace

Formula::Formula(const std::vector<Line>& lines, std::vector<double> constants, int columns,
                 int parameters)
    : constants_(std::move(constants)) {
  const std::vector<std::string> names = {"column", "constant", "parameter", "+",     "-",  "*",
                                          "/",      "max",      "exp",       "expm1", "log"};
  const int sources[] = {columns, static_cast<int>(constants_.size()), parameters};
  for (const auto& [name, first, second] : lines) {
    const auto found = std::find(names.begin(), names.end(), name) - names.begin();
    require(found < static_cast<int>(names.size()), "the formula has an unknown operation");
    const auto operation = static_cast<Operation>(found);
    const bool source = operation <= Operation::kParameter;
    const int limit = source ? sources[found] : registers();
    const int other = source || operation >= Operation::kExp ? first : second;
    require(first >= 0 && first < limit && other >= 0 && other < limit,
            "the formula refers to something that it does not have");
    const bool vector =
        source ? operation == Operation::kColumn : is_vector(first) || is_vector(other);
    code_.push_back({operation, first, other, vector});
  }
}

bool Formula::reads(int parameter) const {
  return std::any_of(code_.begin(), code_.end(), [&](const Instruction& instruction) {
    return instruction.operation == Operation::kParameter && instruction.first == parameter;
  });
}

Formula::Machine::Machine(const Formula& formula, int most_points)
    : formula_(formula),
      width_(padded(most_points)),
      storage_(formula.code_.size() * width_),
      values_(formula.code_.size()) {}

STANBAT_VECTORISED void Formula::Machine::run(const double* columns, std::ptrdiff_t stride, int n,
                                              const double* parameters) {
  const std::vector<Instruction>& code = formula_.code_;
  for (std::size_t k = 0; k < code.size(); ++k) {
    const auto [operation, first, second, vector] = code[k];
    if (operation <= Operation::kParameter) {
      values_[k] = operation == Operation::kColumn     ? columns + first * stride
                   : operation == Operation::kConstant ? &formula_.constants_[first]
                                                       : parameters + first;
      continue;
    }
    const Operand a{values_[first], code[first].vector}, b{values_[second], code[second].vector};
    const double* x = a.values;
    double* result = storage_.data() + k * width_;
    values_[k] = result;
    switch (operation) {
      case Operation::kAdd: combine(result, a, b, n, std::plus<>()); break;
      case Operation::kSubtract: combine(result, a, b, n, std::minus<>()); break;
      case Operation::kMultiply: combine(result, a, b, n, std::multiplies<>()); break;
      case Operation::kDivide: combine(result, a, b, n, std::divides<>()); break;
      case Operation::kMax:
        combine(result, a, b, n, [](double u, double v) { return u < v ? v : u; });
        break;
      case Operation::kExp:
      case Operation::kExpm1: {
        const double less = operation == Operation::kExpm1;
        if (vector) {
          each(result, n, [=](int i) { return exp_less(x[i], less); });
        } else {
          *result = less && std::abs(*x) < 0.5 ? std::expm1(*x) : std::exp(*x) - less;
        }
        break;
      }
      default:
        for (int i = 0; i < (vector ? n : 1); ++i) result[i] = std::log(x[i]);
    }
  }
}

}  // namespace stanbat
