// One interval's part of the reduced form.
//
// Its variables v are its free outputs and then, if it has voltages, the magnitude at each reference bus.
// With the reference rows of the Jacobian J pinned, a change of v moves the state by inverse(J) * columns.
#pragma once

#include <cstdint>
#include <unordered_map>
#include <vector>

#include "lmpcore/algebra/sparse_lu.hpp"
#include "lmpcore/dispatch/offers.hpp"
#include "lmpcore/dispatch/table.hpp"

namespace lmpcore {

struct Dispatch {
  Vector state, outputs, prices;
  std::vector<Limit> limits;
  Vector multipliers;
};

// Gradients in the state. While they are few, warm passes use their responses, gradient * inverse(J), and so
// spare two solves.
struct Gradients : Compressed {
  std::vector<Vector> responses;
};

// One interval, for as long as J and the columns of its offers stay the same. The reference rows of J may
// change.
class Stage {
 public:
  Stage(const SparseLU& lu, IndexVector references, IndexVector magnitudes, IndexVector free,
        const Offers& offers);

  // The responses of the reference rows of J.
  void set_balances(RowMatrixView responses);

  // A curvature in the state, and the symmetric matrices whose weighted sum is the one in the variables.
  void set_curvature(SparseMatrix whole, const std::vector<std::pair<double, RowMatrixView>>& reduced);

  // Monitors more limits, which have these gradients and values at the current point.
  void add_limits(const std::vector<Limit>& limits, const SparseMatrix& gradients, VectorView values);

  // Starts a pass at a point where the balances have this mismatch, and the monitored limits these values.
  void move_to(const Offers& offers, Dispatch point, Vector mismatch, VectorView values);

 private:
  friend class ReducedQp;

  int count() const { return static_cast<int>(columns_.cols()); }
  int height() const { return static_cast<int>(rows_.size()); }
  RowMatrix reduce(const SparseMatrix& gradients, Compressed& kept) const;
  const Vector& drift();
  const Vector* response(Gradients& gradients, int line) const;
  double drift_of(Gradients& gradients, int line);

  const SparseLU& lu_;
  const IndexVector references_, magnitudes_, free_;
  IndexVector place_;  // of each output among v, or -1
  SparseMatrix columns_, curvature_;
  RowMatrix direct_, responses_, hessian_;  // the first two by reference: in v, and in injections
  std::vector<Vector> rows_;
  std::vector<Limit> limits_;
  std::unordered_map<std::int64_t, int> limit_places_;
  Gradients gradients_;
  bool is_warm_ = false;
  bool new_balances_ = true, new_curvature_ = true;

  // The current pass. `clearing_` are the injections that clear the mismatch away from the references, and
  // `drift_` is their effect on the state. `values_` and `duals_` are by row.
  Dispatch point_;
  Vector origin_, diagonal_, gradient_, lower_, upper_, clearing_, drift_, values_;
  Vector variables_, duals_;
};

}  // namespace lmpcore
