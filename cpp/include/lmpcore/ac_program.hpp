// The AC dispatch in sparse form, and one iterate of it.
//
//   minimise   linear' u + quadratic' u^2
//   subject to consumption(x) + demand - columns u = 0     (prices)
//              excess(x, u) <= 0                           (multipliers, at most each one's penalty)
//
// Balance rows past the buses' own involve only u; they come in pairs. The inequalities are, in order: the
// upper and lower voltage limits, the upper and lower bounds on u, and the watched branch limits. Other
// branch limits stand by until they come near.
#pragma once

#include <vector>

#include "lmpcore/ac_point.hpp"
#include "lmpcore/offers.hpp"

namespace lmpcore {

struct VoltageBand {
  Vector lower, upper;
  double penalty;
};

struct Iterate {
  Vector state, outputs, prices, multipliers;
};

class AcProgram {
 public:
  // `references` has one bus of each island. Its angle stays where it starts.
  AcProgram(std::shared_ptr<const Network> network, FlowMeasure measure, IndexVector references,
            VoltageBand band, std::vector<Limit> standby);

  // Poses a new problem on the same network: forgets the watched limits and the iterate. Inside, costs,
  // prices and penalties are divided by `price_scale`, a typical price; resume() and binding() undo that.
  void pose(Offers offers, VectorView demand, double price_scale);
  double price_scale() const { return price_scale_; }

  // Changes the demand alone, and keeps the iterate and the watched limits.
  void set_demand(VectorView demand);

  // Both return the number of limits added. A new limit's multiplier is zero.
  int watch(const std::vector<Limit>& limits);
  int watch_near(double fraction_of_bound);

  // Starts from an earlier answer, given by its binding limits (voltage limits included).
  void resume(VectorView state, VectorView outputs, VectorView prices, const std::vector<Limit>& binding,
              VectorView multipliers);

  // Where both sides of a band push, as they can if it has no width, leaves only the difference.
  void keep_net_multipliers();

  // The network limits whose multiplier is above `smallest`.
  std::vector<Limit> binding(double smallest, std::vector<double>& multipliers) const;

  // The network limit behind an inequality that is not a bound on u.
  Limit limit(int inequality) const;

  // After the iterate has changed: evaluate() finds the mismatch and the excesses, linearise() the gradients.
  void evaluate();
  void linearise();

  // For multipliers that are exactly zero, between, or at their penalty.
  Errors errors() const;
  double optimality_error() const;
  double cost() const { return offers_.cost(iterate.outputs); }

  // The gradient of the Lagrangian.
  void gradient(Vector& in_state, Vector& in_outputs) const;

  // Two maps, each the other's transpose, with the watched limits' slopes taken from `rows`: forces on the
  // inequalities as gradients, and a step as the change of every excess.
  void add_forces(const std::vector<LimitRow>& rows, const Vector& forces, Vector& in_state,
                  Vector& in_outputs) const;
  void excess_change(const std::vector<LimitRow>& rows, const Vector& state_step, const Vector& output_step,
                     Vector& change) const;

  int bus_count() const { return point_.network().bus_count(); }
  int output_count() const { return static_cast<int>(offers_.lower.size()); }
  int first_bound() const { return 2 * bus_count(); }
  int first_watched() const { return first_bound() + 2 * output_count(); }
  int inequality_count() const { return first_watched() + static_cast<int>(watched_.size()); }

  const AcPoint& point() const { return point_; }
  const Offers& offers() const { return offers_; }
  const VoltageBand& band() const { return band_; }
  const Vector& demand() const { return demand_; }
  const IndexVector& references() const { return references_; }
  const std::vector<int>& islands() const { return islands_; }  // for each bus, a place in references()
  const std::vector<Limit>& watched() const { return watched_; }
  const std::vector<LimitRow>& rows() const { return rows_; }
  const Vector& mismatch() const { return mismatch_; }
  const Vector& excess() const { return excess_; }
  const Vector& penalty() const { return penalty_; }

  Iterate iterate;

 private:
  int seat(const Limit& limit) const;
  void extend();

  AcPoint point_;
  IndexVector references_;
  std::vector<int> islands_;
  VoltageBand band_;
  std::vector<Limit> standby_, watched_;
  std::vector<char> seated_;
  Offers offers_;
  double price_scale_ = 1;
  Vector demand_, mismatch_, excess_, penalty_;
  std::vector<LimitRow> rows_;
  Vector state_gradient_, output_gradient_;
  bool linearised_ = false;
};

}  // namespace lmpcore
