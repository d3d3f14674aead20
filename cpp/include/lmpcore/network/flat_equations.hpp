// A network with constant matrices, as in the DC and linear models, and the limits on it.
// Its quantities are the active flows, the angle differences and, if it has them, the magnitudes.
#pragma once

#include <utility>
#include <vector>

#include "lmpcore/network/network.hpp"

namespace lmpcore {

class FlatEquations {
 public:
  // With `magnitudes`, `parts` is the network's flat(). Without, it is its dc(), which may have gained more
  // states and rows.
  FlatEquations(const Network& network, const LinearNetwork& parts, bool magnitudes,
                std::vector<Limit> limits);

  // The quantities, and the consumption without losses.
  std::pair<Vector, Vector> evaluate(VectorView state) const;

  Vector values(VectorView quantities, const std::vector<Limit>& limits) const;

  // The network's own limits that are within `touch` of their bounds or past them.
  std::vector<Limit> reached(VectorView quantities, double touch) const;

  // Limits by states.
  SparseMatrix gradients(const std::vector<Limit>& limits) const;

  // The gradient in the state of amounts' * active flows.
  Vector flow_gradient(VectorView amounts) const;

  // The gradient in the state of prices' * consumption + multipliers' * limits.
  Vector lagrangian_gradient(VectorView prices, const std::vector<Limit>& limits,
                             VectorView multipliers) const;

 private:
  // The part of a flow that its angles drive. In the DC model there is nothing else, so a state is evaluated
  // from one short list that stays in the cache.
  struct Span {
    int from, to;
    double weight;
  };

  int quantity_count() const { return 2 * branch_count_ + magnitude_count_; }
  int row_of(const Limit& limit) const;
  template <class Visit>
  void each_entry(const Limit& limit, Visit visit) const;

  int branch_count_, magnitude_count_;
  std::vector<Span> spans_;
  Vector conductances_;        // by branch, if there are magnitudes
  std::vector<Triplet> rest_;  // of the balances, beyond what the branches' flows draw
  Vector balance_offset_, flow_offset_;
  std::vector<Limit> limits_;
  std::vector<int> places_;  // among those, of each quantity's lower and upper limit
  // The bounds on each quantity, for the kinds that have any.
  Vector floor_[kVoltage + 1], ceiling_[kVoltage + 1];
};

}  // namespace lmpcore
