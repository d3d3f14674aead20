// The dispatch of one or more intervals in sparse form, and one iterate of it.
//
//   minimise   the sum over intervals of weight * (linear' u + quadratic' u^2)
//   subject to consumption(x) + demand - columns u = 0, in each interval     (prices)
//              lower <= terms [u; flows(x)] <= upper                         (the rows)
//              the voltage band, the branch limits, and the bounds on u
//
// Every inequality bounds one *quantity*. The quantities are, in order: the voltage magnitudes, u, the rows,
// and the values of the monitored branch limits. Other branch limits stand by until they come near. A hard
// row with no range is an equation, whose multiplier stands after the prices. An interval may have no buses,
// which leaves a quadratic program in u.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "lmpcore/dispatch/offers.hpp"
#include "lmpcore/network/ac_point.hpp"
#include "lmpcore/threads.hpp"

namespace lmpcore {

struct VoltageBand {
  Vector lower, upper;
  double penalty;
};

// A network with its limits. `references` has one bus of each island, whose angle stays where it starts.
struct AcGrid {
  AcGrid(std::shared_ptr<const Network> network, FlowMeasure measure, IndexVector references,
         VoltageBand band, std::vector<Limit> branch_limits);

  std::shared_ptr<const Network> network;
  FlowMeasure measure;
  IndexVector references;
  std::vector<int> islands;  // for each bus, a place in `references`
  VoltageBand band;
  bool has_whole_band;  // whether every bus has both limits
  std::vector<Limit> branch_limits;
};

// The columns of `terms` are the variables of every interval, then the from-end active flows of every
// interval.
struct Rows {
  SparseMatrix terms;
  Vector lower, upper, penalty;
};

struct FlowTerm {
  int row, branch;
  double weight;
};

struct Interval {
  Interval(std::shared_ptr<const AcGrid> grid, Offers offers, VectorView demand, double weight);

  int bus_count() const { return point.network().bus_count(); }
  int output_count() const { return static_cast<int>(offers.lower.size()); }

  // The size of the states, prices and loads that come and go. Inside, the DC model's have both halves too.
  int balance_count() const { return (grid->measure.equations == Equations::kDc ? 1 : 2) * bus_count(); }

  // Its part of a vector over states or prices, and of one over variables.
  template <class V>
  auto states(V& all) const {
    return all.segment(2 * first_bus, 2 * bus_count());
  }
  template <class V>
  auto outputs(V& all) const {
    return all.segment(first_output, output_count());
  }

  std::shared_ptr<const AcGrid> grid;
  AcPoint point;
  Offers offers;
  Vector demand;
  double weight;
  int first_bus = 0, first_output = 0;
  std::vector<FlowTerm> flow_terms;
  std::vector<int> limits;     // its places among the program's monitored limits
  std::vector<char> occupied;  // for each slot of a branch limit, whether it is monitored
};

struct MonitoredLimit {
  Limit limit;
  int interval;
};

// Network limits of one interval, with their multipliers as prices.
struct Binding {
  std::vector<int> quantities;
  std::vector<Limit> limits;
  std::vector<double> multipliers;
};

struct Iterate {
  Vector state, outputs, prices, multipliers;
};

// Inequality i is sign[i] * quantity[at[i]] <= bound[i]. Its multiplier is at most penalty[i].
struct Inequalities {
  IndexVector at;
  Vector sign, bound, penalty;
};

class Program {
 public:
  // Inside, costs, prices and penalties are times the interval's weight and divided by `price_scale`, a
  // typical price. The rows' penalties and multipliers come and go already weighted.
  Program(std::vector<Interval> intervals, Rows rows, double price_scale, int threads);

  // New values on the same structure. After set_offers() or set_row_bounds(), call restart().
  void set_demand(int t, VectorView demand);
  void set_offers(int t, Offers offers);
  void set_row_bounds(VectorView lower, VectorView upper, VectorView penalty);

  // Takes an interval's part of an earlier answer, with its binding limits. Then call restart().
  void resume(int t, VectorView state, VectorView prices, const std::vector<Limit>& binding,
              VectorView multipliers);

  // Goes on from these outputs and multipliers of the rows. The bounds that the outputs touch become active.
  void restart(VectorView outputs, VectorView row_multipliers);

  // Monitors the branch limits that are within this share of their bounds. Their multipliers start at zero.
  int monitor_near(double share_of_bound);

  // The sum of sign * amount over the inequalities of each quantity, and the same for the multipliers, with
  // those of the equations.
  Vector by_quantity(const Vector& amounts) const;
  Vector net_multipliers() const;

  // Where both sides of a range have a multiplier, as they can if it has no width, leaves the difference.
  void keep_net_multipliers();

  // Those that have a multiplier on a bound, or are past one.
  void put_outputs_on_bounds();

  // An interval's network limits on the quantities that have a side, which is the sign of the bound.
  Binding binding(int t, const Vector& net, const Vector& sides) const;
  double price_unit(int t) const { return price_scale_ / intervals_[t].weight; }
  double price_scale() const { return price_scale_; }

  // After the iterate has changed: evaluate() finds the mismatch and the values, linearise() the gradients.
  void evaluate();
  void linearise();

  // For multipliers that are exactly zero, between, or at their penalty.
  Errors errors() const;
  double optimality_error() const;
  double cost() const;
  double step_size(const Vector& state_step) const;

  // An interval's part of the Lagrangian's gradient, given the net multipliers. Fixed variables have none.
  void gradient(int t, const Vector& net, Vector& in_state, Vector& in_outputs) const;

  // Adds the gradient of amounts' * quantities. The amounts of the rows and limits are taken from `tail`, and
  // the limits' slopes from `slopes`.
  void add_gradient(int t, const std::vector<Slope<double>>& slopes, const Vector& amounts, VectorView tail,
                    Vector& in_state, Vector& in_outputs) const;

  // The transpose of that: how a step changes the quantities.
  void quantity_change(const std::vector<Slope<double>>& slopes, const Vector& state_step,
                       const Vector& output_step, Vector& change) const;

  // Calls work(t) for every interval, side by side. Peak hours take longer, so each thread takes the next.
  template <class Work>
  void each_interval(Work work) const {
    in_turn(interval_count(), work);
  }

  // Calls work(group, its inequalities) side by side for each interval's bounds and voltage limits, and
  // for all others. No two groups share a quantity.
  template <class Work>
  void each_group(Work work) const {
    const int last = interval_count();
    in_turn(last + 1, [&](int turn) {
      const int group = (turn + last) % (last + 1);  // the largest first
      work(group, Eigen::seqN(group_starts_[group], group_end(group) - group_starts_[group]));
    });
  }

  // by_quantity() of the amounts that amounts_for(inequalities) gives, a group at a time.
  template <class Amounts>
  void sum_by_quantity(Vector& sums, Amounts amounts_for) const {
    sums.resize(quantity_count());
    each_group([&](int group, auto part) {
      const auto amounts = amounts_for(part);
      const int n = banded_buses(group);
      if (group == interval_count()) {
        sums.tail(quantity_count() - first_row()).setZero();
      } else {
        const Interval& own = intervals_[group];
        sums.segment(own.first_bus, n) = amounts.head(n) - amounts.segment(n, n);
        sums.segment(own.first_bus + n, own.bus_count() - n).setZero();
        sums.segment(first_output() + own.first_output, own.output_count()).setZero();
      }
      for (Eigen::Index k = 2 * n, i = part.first() + k; k < part.size(); ++k, ++i)
        sums[inequalities_.at[i]] += inequalities_.sign[i] * amounts[k];
    });
  }

  // The transpose of that, for one group: sign * its quantity's amount, for each inequality.
  void by_inequality(int group, const Vector& amounts, Vector& out) const;

  int interval_count() const { return static_cast<int>(intervals_.size()); }
  int bus_count() const { return bus_count_; }
  int output_count() const { return static_cast<int>(iterate.outputs.size()); }
  int row_count() const { return static_cast<int>(rows_.lower.size()); }
  int first_output() const { return bus_count_; }
  int first_row() const { return first_output() + output_count(); }
  int first_limit() const { return first_row() + row_count(); }
  int quantity_count() const { return first_limit() + static_cast<int>(limits_.size()); }
  int inequality_count() const { return static_cast<int>(inequalities_.at.size()); }
  bool is_equation(int row) const {
    return rows_.lower[row] == rows_.upper[row] && rows_.penalty[row] == kInfinity;
  }

  const Interval& interval(int t) const;
  int interval_of(int quantity) const;  // for any quantity but a row
  const Rows& rows() const { return rows_; }
  const std::vector<MonitoredLimit>& limits() const { return limits_; }
  const std::vector<Slope<double>>& slopes() const { return slopes_; }
  const Inequalities& inequalities() const { return inequalities_; }
  const Vector& mismatch() const { return mismatch_; }
  const Vector& values() const { return values_; }
  const Vector& price_gradient() const { return state_gradient_; }
  const Vector& penalty() const { return inequalities_.penalty; }

  Iterate iterate;

 private:
  template <class Work>
  void in_turn(int count, Work work) const {
    std::atomic<int> next = 0;
    share(interval_count(), threads_, [&](int, int) {
      for (int turn = next++; turn < count; turn = next++) work(turn);
    });
  }

  int group_end(int group) const {
    return group == interval_count() ? inequality_count() : group_starts_[group + 1];
  }

  // A group starts with the upper and then the lower voltage limits of this many buses: all, or none.
  int banded_buses(int group) const {
    return group < interval_count() && intervals_[group].grid->has_whole_band ? intervals_[group].bus_count()
                                                                              : 0;
  }

  void adapt_offers(Interval& interval) const;
  int monitor(int t, const Limit& limit);
  double limit_value(const MonitoredLimit& monitored) const;
  void list_inequalities(const Vector& net);
  void list_new_limits();
  void find_values();

  std::vector<Interval> intervals_;
  Rows rows_;
  double price_scale_;
  int threads_, bus_count_ = 0;
  std::vector<MonitoredLimit> limits_;
  std::vector<Slope<double>> slopes_;
  Inequalities inequalities_;
  std::vector<int> group_starts_;
  int listed_limits_ = 0;
  std::vector<std::pair<int, double>> resumed_;  // net multipliers that wait for restart()
  Vector mismatch_, quantities_, values_, state_gradient_, output_gradient_;
  bool linearised_ = false;
  double searched_share_ = -1;  // of the last monitor_near() at this iterate
};

}  // namespace lmpcore
