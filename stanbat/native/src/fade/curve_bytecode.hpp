// A curve's formula as a list of instructions, each of which works on all of one cell's points.
#pragma once

#include <string>
#include <tuple>
#include <vector>

namespace stanbat {

class Formula {
 public:
  // Instruction i fills register i. It is ("column", c, 0) for a column of data,
  // ("constant", c, 0), ("parameter", k, 0), or an operation on one or two earlier registers.
  using Line = std::tuple<std::string, int, int>;

  static constexpr int kLanes = 4;  // points are worked on in whole blocks of so many

  Formula(const std::vector<Line>& lines, std::vector<double> constants, int columns,
          int parameters);

  int registers() const { return static_cast<int>(code_.size()); }
  bool is_vector(int index) const { return code_[index].vector; }
  bool reads(int parameter) const;

  // One chain's registers.
  class Machine {
   public:
    Machine(const Formula& formula, int most_points);

    // Column c starts at `columns + c * stride`, and is read for up to kLanes - 1 values more
    // than its `n` points.
    void run(const double* columns, std::ptrdiff_t stride, int n, const double* parameters);
    const double* operator[](int index) const { return values_[index]; }

   private:
    const Formula& formula_;
    std::ptrdiff_t width_;
    std::vector<double> storage_;
    std::vector<const double*> values_;
  };

 private:
  enum class Operation {
    kColumn,
    kConstant,
    kParameter,
    kAdd,
    kSubtract,
    kMultiply,
    kDivide,
    kMax,
    kExp,
    kExpm1,
    kLog
  };
  struct Instruction {
    Operation operation;
    int first, second;
    bool vector;
  };

  std::vector<Instruction> code_;
  std::vector<double> constants_;
};

}  // namespace stanbat
