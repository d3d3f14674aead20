// The QP of a pass in the reduced form, and the way back from its answer to states and prices.
//
// Its rows are each interval's reference balances and monitored limits, and then the table's rows. Its costs
// and multipliers are in typical prices, and those that go in and out are in the offers' units.
#pragma once

#include <vector>

#include "lmpcore/dispatch/active_set.hpp"
#include "lmpcore/dispatch/stage.hpp"
#include "lmpcore/dispatch/table.hpp"

namespace lmpcore {

class ReducedQp {
 public:
  // The stages must outlive it.
  ReducedQp(std::vector<Stage*> stages, Vector weights);

  // Takes on the rows that a table has gained. For each interval, `flows` lists the table's columns on whose
  // flows those rows have terms, with the gradients of these flows in the state.
  void extend(const Table& table, const std::vector<std::pair<IndexVector, SparseMatrix>>& flows);
  int height() const { return static_cast<int>(right_.size()); }
  int table_size() const { return static_cast<int>(table_rows_.cols()); }

  // The table's rows have these values at the stages' points. A hard row gives way at `hard` typical prices.
  void pose(const Table& table, VectorView values, VectorView multipliers, double price_scale, double hard);

  // The posed QP, for another solver. A row lies between `left` and `right`. The bounds and the unknowns are
  // those of the variables and then of the rows' multipliers.
  struct Constants {
    Vector gradient, left, right;
  };
  Constants constants() const;
  Vector diagonal, lower, upper, unknowns;
  SparseMatrix rows() const;
  std::vector<RowMatrix> hessians() const;

  // Whether `rows` has changed since this was last asked.
  bool take_changed() { return std::exchange(changed_, false); }

  // For one interval: from `unknowns` to the exact answer, with the basis of the last one.
  ActiveSetResult solve();

  // Where `unknowns` lead: each interval's dispatch, and the table's multipliers.
  std::pair<std::vector<Dispatch>, Vector> trial();

 private:
  struct Part {
    Stage& stage;
    double weight;
    int first, first_output, first_row = 0, height = -1;
    std::vector<int> flow_rows = {};  // the table's rows that have terms on its flows
    Gradients flow_gradients = {};
  };

  // The active-set method takes equations and upper limits, so a row enters once for each side that it has.
  struct Side {
    int row, sign;  // the interval's own rows count from 0 up, and the table's from -1 down
  };

  void update_solver();

  std::vector<Part> parts_;
  int count_ = 0, output_count_ = 0, own_rows_ = 0;
  SparseMatrix table_rows_;  // a column for each
  // The QP is kept in the steps from `origin_`. Most of them are zero, and so cost the dense solver nothing.
  Vector origin_, gradient_, left_, right_;
  double scale_ = 1, hessian_scale_ = 0;
  bool changed_ = true;
  ActiveSet solver_{0};
  std::vector<Side> sides_;
  std::vector<char> sides_taken_;
  int own_taken_ = 0;
};

}  // namespace lmpcore
