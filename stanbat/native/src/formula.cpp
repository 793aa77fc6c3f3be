#include "formula.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "elementary.hpp"
#include "errors.hpp"

namespace stanbat {
namespace {

struct Operand {
  const double* values;
  bool vector;
};

template <class Function>
inline void combine(double* __restrict result, Operand a, Operand b, int n, Function function) {
  if (a.vector == b.vector) {
    for (int i = 0; i < n; ++i) result[i] = function(a.values[i], b.values[i]);
  } else if (a.vector) {
    for (int i = 0; i < n; ++i) result[i] = function(a.values[i], b.values[0]);
  } else {
    for (int i = 0; i < n; ++i) result[i] = function(a.values[0], b.values[i]);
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
      width_(most_points),
      storage_(formula.code_.size() * most_points),
      values_(formula.code_.size()) {}

void Formula::Machine::run(const double* columns, std::ptrdiff_t stride, int points,
                           const double* parameters) {
  const std::vector<Instruction>& code = formula_.code_;
  for (std::size_t i = 0; i < code.size(); ++i) {
    const auto [operation, first, second, vector] = code[i];
    if (operation <= Operation::kParameter) {
      values_[i] = operation == Operation::kColumn     ? columns + first * stride
                   : operation == Operation::kConstant ? &formula_.constants_[first]
                                                       : parameters + first;
      continue;
    }
    const Operand a{values_[first], code[first].vector}, b{values_[second], code[second].vector};
    const int n = vector ? points : 1;
    double* result = storage_.data() + i * width_;
    values_[i] = result;
    switch (operation) {
      case Operation::kAdd:
        combine(result, a, b, n, [](double x, double y) { return x + y; });
        break;
      case Operation::kSubtract:
        combine(result, a, b, n, [](double x, double y) { return x - y; });
        break;
      case Operation::kMultiply:
        combine(result, a, b, n, [](double x, double y) { return x * y; });
        break;
      case Operation::kDivide:
        combine(result, a, b, n, [](double x, double y) { return x / y; });
        break;
      case Operation::kMax:
        combine(result, a, b, n, [](double x, double y) { return std::max(x, y); });
        break;
      case Operation::kExp: exp_each(a.values, result, n); break;
      case Operation::kExpm1: expm1_each(a.values, result, n); break;
      default: log_each(a.values, result, n);
    }
  }
}

}  // namespace stanbat
